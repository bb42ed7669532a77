"""Settings that are each valid, but that together would mislead."""

from ecgjax.config.fields import NO_TARGET, Settings
from ecgjax.errors import EcgjaxError


def check_combinations(settings: Settings) -> None:
    splits_records = not settings.split.is_by_patient
    by_beat = splits_records or (
        settings.split.validate_on == "beats" and settings.split.validation_fraction
    )
    remedy = "split by patient or by record" if splits_records else "set split.validate_on=auto"
    sequence, select = settings.sampling.sequence, settings.train.select
    validates = settings.split.validation_fraction or settings.split.validation_records
    watches = settings.train.patience or settings.train.schedule.get("name") == "plateau"
    problems = {
        f"sampling.sequence needs whole records, so {remedy}.": sequence and by_beat,
        "SMOTE makes single beats, so it cannot be used with sampling.sequence.": (
            sequence and settings.sampling.kind == "smote"
        ),
        f"augment.record_copies would copy held-out beats, so {remedy}.": (
            settings.augment.record_copies and by_beat
        ),
        f"train.select={select} needs validation data. Set train.select=last to go without.": (
            not validates and select != "last"
        ),
        "Early stopping and the plateau schedule need a score in train.select, not last.": (
            watches and select == "last"
        ),
        "Early stopping and the plateau schedule need train.validate_every=1.": (
            watches and settings.train.validate_every > 1
        ),
        "train.score_on=validation needs validation data. Raise split.validation_fraction.": (
            not validates and settings.train.score_on == "validation"
        ),
        "crop.length is for single examples, so it cannot go with sampling.sequence.": (
            sequence and settings.crop.length
        ),
        "augment.mixup blends single examples, so it cannot go with sampling.sequence.": (
            sequence and settings.augment.mixup
        ),
        "SMOTE cannot blend missing values of data.input_columns. Use sampling.kind=balanced.": (
            settings.data.input_columns and settings.sampling.kind == "smote"
        ),
        "data.target takes the place of labels, so it cannot go with data.rhythms.": (
            settings.data.target and settings.data.rhythms
        ),
        "data.target=none compares two crops of each example, so it needs a crop.length.": (
            settings.data.target == NO_TARGET and not settings.crop.length
        ),
        "crop.stride must be at most crop.length, or some samples are never read.": (
            0 < settings.crop.length < settings.crop.stride
        ),
        "train.precision=highest is about float32, so it cannot go with train.dtype=bfloat16.": (
            settings.train.precision == "highest" and settings.train.dtype == "bfloat16"
        ),
        "preprocess.vote=majority needs preprocess.each_lead=True.": (
            settings.preprocess.vote == "majority" and not settings.preprocess.each_lead
        ),
        "preprocess.vote=quality is for a beat model of one lead, without preprocess.each_lead.": (
            settings.preprocess.vote == "quality"
            and (
                settings.preprocess.each_lead
                or len(settings.preprocess.leads) > 1
                or settings.preprocess.segmenter.get("name") == "strip"
            )
        ),
        "split.test_records is read only with split.kind=records.": (
            settings.split.test_records and settings.split.kind != "records"
        ),
        "split.train_records is read only with split.kind=records or ds1_ds2.": (
            settings.split.train_records and settings.split.kind not in ("records", "ds1_ds2")
        ),
    }
    for message, applies in problems.items():
        if applies:
            raise EcgjaxError(message)
