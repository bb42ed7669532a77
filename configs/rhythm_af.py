"""The package's model of atrial fibrillation and flutter, from intervals and P waves.

    python main.py --config=configs/rhythm_af.py[:fold]

docs/rhythms.md describes the method and its scores.
"""

from ml_collections import ConfigDict

import ecgjax
from ecgjax.datasets.sources.catalogue import DS2

SVDB_TEST = ecgjax.load_config("shipped:held_out").split.test_records
TEST = (*DS2, *map(str, SVDB_TEST), *(f"A{number:05}" for number in range(5, 8529, 5)))
# SVDB marks no rhythms. These have stretches that are, or may be, fibrillation or flutter.
SVDB_IN_DOUBT = ("804", "841", "845", "859", "865", "868", "893")


def get_config() -> ConfigDict:
    config = ecgjax.base_config()
    config.data.databases = ("mitdb", "svdb", "afdb", "nsrdb", "challenge-2017")
    # SVDB's other records have not been screened for AF. Of the two long databases, only the
    # times of the beats are used.
    config.data.records = ecgjax.load_config("shipped").data.records
    config.data.without_signals = ("afdb", "nsrdb")
    config.data.update(rhythms=("AF=AFIB|AFL|A", "ignore=VF|VFL", "other=*"), peaks="detector")
    config.preprocess.update(leads=("auto",), fs=128.0, segmenter={"name": "atrial_evidence"})
    config.preprocess.filters = ({"name": "bandpass", "low": 1.2, "high": 16.0, "order": 2},)
    config.split.update(kind="records", test_records=TEST, validation_fraction=0.0)
    config.split.exclude_records = SVDB_IN_DOUBT
    config.model.name = "atrial_net"
    config.sampling.update(kind="balanced", power=0.35, by_record=True, sequence=64)
    config.augment.update(record_copies=5, copy_with=("nstdb",))
    config.train.update(epochs=2, batch_size=32, learning_rate=4e-3, select="last")
    config.train.update(weight_decay=0.05, clip_norm=1.0)
    config.train.schedule = {"name": "one_cycle"}
    return config


def fold(config: ConfigDict) -> None:
    config.split.exclude_records += TEST
    config.split.update(kind="patient_folds", folds=3, test_records=(), rule="shuffled")


def quick(config: ConfigDict) -> None:
    config.augment.record_copies = 1
    config.train.epochs = 1


PRESETS = {"fold": fold, "quick": quick}
