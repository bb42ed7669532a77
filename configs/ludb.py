"""Several diagnoses a recording, on the 12 leads of the Lobachevsky University database.

    python main.py --config=configs/ludb.py[:fine_tuned] [--config.split.fold=0..4]

A small example of ptb_xl.py's recipe, and no benchmark: LUDB has 200 patients, so a fold tests
40. Its findings are merged into eight labels of 15 patients or more. Scores are in
docs/results.md. The preset :fine_tuned starts from the shipped 12-lead model.
"""

from ml_collections import ConfigDict

import ecgjax

LABELS = (
    "AF=atrial fibrillation|atrial flutter*",
    "bradycardia=sinus bradycardia",
    "left axis=*left axis deviation",
    "RBBB=*right bundle branch block",
    "hemiblock=left anterior hemiblock",
    "LVH=left ventricular hypertrophy",
    "LAH=left atrial hypertrophy",
    "ischemia or scar=ischemia*|stemi*|scar*|undefined ischemia*",
)


def get_config() -> ConfigDict:
    config = ecgjax.load_config("ptb_xl")
    config.data.update(databases=("ludb",), labels=LABELS)
    config.split.update(kind="patient_folds", folds=5, validation_fraction=0.2)
    config.split.rule = "even"  # The folds of the score in docs/results.md.
    config.model.width = 16
    config.train.update(epochs=40, batch_size=16)
    return config


def fine_tuned(config: ConfigDict) -> None:
    """The architecture, the filters and the crops come with the weights."""
    config.train.update(init_from="shipped_12_lead", encoder_rate=0.1, weight_decay=0.0)
    config.train.update(epochs=30, learning_rate=3e-3, select="last", validate_every=5)
    config.augment.shift = 0.0


PRESETS = {"fine_tuned": fine_tuned}
