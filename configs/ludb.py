"""Several diagnoses a recording, on the 12 leads of the Lobachevsky University database.

    python main.py --config=configs/ludb.py [--config.split.fold=0..4]

A small example of ptb_xl.py's recipe, and no benchmark: LUDB has 200 patients, so a fold tests
40. Its findings are merged into eight labels of 15 patients or more. Scores are in
docs/results.md.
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
