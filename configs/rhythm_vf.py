"""The package's model of ventricular fibrillation, flutter and tachycardia, from 4 s of one lead.

    python main.py --config=configs/rhythm_vf.py[:fold]

docs/rhythms.md describes the method and its scores.
"""

from ml_collections import ConfigDict

import ecgjax

# The model has met 24 of cudb's 35 records, 15 of vfdb's 22, and those of SVDB in shipped.py.
CUDB = tuple(f"cudb/cu{number:02}" for number in range(1, 36) if number % 3)
VFDB = (418, 419, 421, 422, 424, 425, 427, 428, 430, 602, 607, 609, 611, 612, 615)


def get_config() -> ConfigDict:
    config = ecgjax.base_config()
    config.data.databases = ("cudb", "vfdb", "mitdb", "svdb", "challenge-2017")
    svdb = (x for x in ecgjax.load_config("shipped").data.records if x.startswith("svdb/"))
    config.data.records = (*CUDB, *(f"vfdb/{number}" for number in VFDB), *svdb)
    # "none" is a lead that shows no rhythm, and so has no say. vfdb's NOISE may hide any rhythm.
    config.data.rhythms = ("VF=VF|VFL|VFIB", "VT", "none=loose|~|ASYS", "ignore=NOISE", "other=*")
    config.preprocess.update(leads=("auto",), fs=64.0, segmenter={"name": "strip", "length": 256})
    config.preprocess.filters = ({"name": "bandpass", "low": 1.0, "high": 28.0, "order": 2},)
    tested = ecgjax.load_config("rhythm_af").split.test_records
    config.split.update(kind="records", test_records=tested, validation_fraction=0.0)
    # Most of its VF is a smooth wave at 50 a minute, which teaches that a pulse wave is VF.
    config.split.exclude_records = ("cu20",)
    config.model.update(name="strip_net", width=12)
    config.sampling.update(kind="balanced", power=0.5, epoch_fraction=0.7)
    config.augment.update(record_copies=6, copy_with=("nstdb",))
    config.augment.update(flip=0.5, gain=0.2, shift=8.0, stretch=0.1)
    config.train.update(epochs=4, batch_size=128, learning_rate=4e-3, select="last")
    config.train.update(weight_decay=0.05, clip_norm=1.0)
    config.train.schedule = {"name": "one_cycle"}
    return config


def fold(config: ConfigDict) -> None:
    config.split.exclude_records += config.split.test_records
    config.split.update(kind="patient_folds", folds=3, test_records=(), rule="shuffled")


def quick(config: ConfigDict) -> None:
    config.augment.record_copies = 1
    config.train.epochs = 1


PRESETS = {"fold": fold, "quick": quick}
