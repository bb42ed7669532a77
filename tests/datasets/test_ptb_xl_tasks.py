import numpy as np
import pytest

from ecgjax.config.fields import Data
from ecgjax.datasets.sources import finding
from tests.support import needs

# Strodthoff et al. 2021, on version 1.0.1: classes, then records of folds 1 to 8, 9 and 10.
PUBLISHED = {
    "all": (71, 17_441, 2_193, 2_203),
    "diagnostic": (44, 17_111, 2_156, 2_163),
    "diagnostic_subclass": (23, 17_111, 2_156, 2_163),
    "diagnostic_class": (5, 17_111, 2_156, 2_163),
    "form": (19, 7_202, 904, 882),
    "rhythm": (12, 16_854, 2_109, 2_103),
}


@needs("ptb-xl")
def test_each_task_has_the_benchmarks_classes_and_records():
    database, folder = finding.locate("ptb-xl")
    for task, counts in PUBLISHED.items():
        listing = finding.survey(database, folder, Data(label_columns=(task,)))
        if len(listing.sources) != 21_837:
            pytest.skip("needs the whole of version 1.0.1")
        folds = np.bincount([source.fold for source in listing.sources if source.label])
        assert (len(listing.database.classes), folds[:9].sum(), *folds[9:]) == counts, task
