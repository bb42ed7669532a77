"""The PTB-XL benchmark's inception1d, trained as its xresnet1d101 is (Strodthoff et al. 2021).

ecgjax train --config=ptb_xl_inception [--config.data.label_columns=diagnostic_class]
"""

from ml_collections import ConfigDict

import ecgjax


def get_config() -> ConfigDict:
    config = ecgjax.load_config("ptb_xl_xresnet")
    config.model.name = "inception1d"
    return config


def quick(config: ConfigDict) -> None:
    config.train.epochs = 2


PRESETS = {"quick": quick}
