"""A short run of the inter-patient recipe: trained on DS1, tested on the new patients of DS2.

    python main.py --config=configs/quickstart.py

It is the one config that falls back to simulated patients where MIT-BIH is neither present nor
downloadable, and it then says so in every result. Its scores are in docs/results.md.
"""

from ml_collections import ConfigDict

import ecgjax


def get_config() -> ConfigDict:
    config = ecgjax.load_config("inter_patient:quick")
    config.data.simulate_if_missing = True
    return config
