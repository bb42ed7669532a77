"""Every beat model on patients that it has seen, and on new ones.

    ecgjax sweep --config=protocol[:quick]

Both sides use the 44 records of DS1 and DS2, half for training, and the classes N, S and V, so only
the protocol differs. The last epoch is scored.
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    models = (
        "cnn_focal",
        "kachuee_resnet",
        "dense_ecg_beats",
        "dual_cnn_bilstm",
        "vgg1",
        "vgg2",
        "resnet",
    )
    splits = {
        "by beat": {"split.kind": "beats", "split.test_fraction": 0.5},
        "DS1/DS2": {"split.kind": "ds1_ds2"},
    }
    overrides = {
        "data.databases": ("mitdb",),
        "data.classes": "nsv",
        "split.exclude_records": ("102", "104", "107", "217"),
        "split.rule": "shuffled",  # The split of the scores in docs/results.md.
        "split.test_records": (),
        "split.validation_fraction": 0.0,
        "train.select": "last",
        "train.patience": 0,
        "train.schedule": "one_cycle",
    }
    return {"grid": {"config": models, "split": splits}, "overrides": overrides}
