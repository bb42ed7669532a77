"""Files to recordings and annotations; beat symbols to classes."""

from ecgjax.records.amplitude import typical_amplitude, unit_doubt
from ecgjax.records.annotations import read_annotations, read_beats
from ecgjax.records.beat_table import read_beat_table
from ecgjax.records.channel import unit_scale
from ecgjax.records.folders import find_recordings
from ecgjax.records.formats.wfdb.annotations import write_annotations
from ecgjax.records.leads import MissingLead
from ecgjax.records.opening import open_every_lead, open_recording
from ecgjax.records.paths import (
    annotation_file,
    header_comments,
    record_name,
    safe_join,
    source_files,
)
from ecgjax.records.recording import Annotations, Recording, from_array
from ecgjax.records.symbols import BEAT_SYMBOLS, CLASS_MAPS, class_indices

__all__ = [
    "BEAT_SYMBOLS",
    "CLASS_MAPS",
    "Annotations",
    "MissingLead",
    "Recording",
    "annotation_file",
    "class_indices",
    "find_recordings",
    "from_array",
    "header_comments",
    "open_every_lead",
    "open_recording",
    "read_annotations",
    "read_beat_table",
    "read_beats",
    "record_name",
    "safe_join",
    "source_files",
    "typical_amplitude",
    "unit_doubt",
    "unit_scale",
    "write_annotations",
]
