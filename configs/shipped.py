"""The model inside the package: inter_patient.py, trained on DS1, the paced records and SVDB.

    make shipped                                            # trains it and puts it in the package
    python main.py --config=configs/shipped.py:held_out     # its twin, tested on 13 SVDB patients
    python main.py --config=configs/shipped.py:validation   # for choices: it meets no test patient

It never trains on DS2. docs/model-card.md has its scores.
"""

from ml_collections import ConfigDict

import ecgjax
from ecgjax.datasets.sources.catalogue import DS2

# The model has met these records alone: 52 of SVDB's 78, and 8 of the 18 of nsrdb.
SVDB = (
    *(800, 801, 803, 804, 806, 807, 809, 810, 812, 820, 822, 823, 825, 826, 828, 829, 841, 842),
    *(844, 845, 847, 848, 850, 851, 853, 854, 856, 857, 859, 860, 862, 863, 865, 866, 868, 869),
    *(871, 872, 874, 875, 877, 878, 880, 881, 883, 884, 886, 887, 889, 890, 892, 893),
)
NSRDB = (17052, 18177, 18184, 19088, 19090, 19093, 19140, 19830)
HELD_OUT = (801, 807, 820, 826, 842, 848, 854, 860, 866, 872, 878, 884, 890)
VALIDATION = (
    *(106, 108, 114, 118, 205, 223),
    *(803, 809, 822, 828, 844, 850, 856, 862, 869, 875, 881, 887, 893),
)


def get_config() -> ConfigDict:
    config = ecgjax.load_config("inter_patient")
    config.data.databases = ("mitdb", "svdb")
    config.data.records = (*(f"svdb/{n}" for n in SVDB), *(f"nsrdb/{n}" for n in NSRDB))
    config.preprocess.vote = "quality"
    config.split.train_records = ("102", "104", "107", "217", "svdb/*")
    # Its 13 minutes of steady tachycardia, all labelled S, teach that any fast rhythm is S.
    config.split.exclude_records = ("865",)
    config.augment.update(record_copies=7, copy_with=("nstdb", "nsrdb", "afdb", "challenge-2017"))
    config.train.epochs = 4
    # From `python -m benchmarks.accuracy.calibration`, on a run of the preset `validation`.
    config.model.update(temperature=1.15, shifts=(1.62, 1.95, 1.81, 2.47, 0.0))
    return config


def held_out(config: ConfigDict) -> None:
    config.split.update(kind="records", train_records=(), exclude_records=(*DS2, "865"))
    config.split.test_records = HELD_OUT
    config.model.members = 1


def validation(config: ConfigDict) -> None:
    held_out(config)
    config.split.update(test_records=VALIDATION, exclude_records=(*DS2, "865", *HELD_OUT))


def quick(config: ConfigDict) -> None:
    config.model.members = 1
    config.train.epochs = 2


PRESETS = {"held_out": held_out, "validation": validation, "quick": quick}
