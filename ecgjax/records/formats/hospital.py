"""Hospitals' formats, which ecgdatakit parses. Only the leads and their rate are taken.

These files hold patients' names, so no text from one is passed on: not the library's errors and
warnings, which may quote it, nor a label that is no lead's name.
"""

import contextlib
import logging
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import Channel, check_channel_count, from_samples
from ecgjax.records.encoding import decode, is_text
from ecgjax.records.formats.packed import check_unpacked
from ecgjax.records.leads import is_lead_name

_MAX_BYTES = 2**31  # They are read whole.
_XML_ROOTS = {
    "restingecg": "GE MUSE XML",
    "restingecgdata": "Philips Sierra XML",
    "annotatedecg": "HL7 aECG",
}
SUFFIXES = {
    **dict.fromkeys((".dcm", ".dicom"), "DICOM"),
    **dict.fromkeys((".mwf", ".mfer", ".mfr"), "MFER"),
    ".scp": "SCP-ECG",
}
# A word in the library's warning -> ours. Its others concern fields that are not used here.
_DAMAGE = {
    "crc|checksum": "fails its checksum, so its samples may be damaged",
    "truncated|shorter than the frame": "seems truncated, and is read as far as it goes",
    r"rhythm series|rhythm waveform|multiplex group|section 12|frame\(s\) after": (
        "holds further waveforms, of which only the first rhythm is read"
    ),
    "raw adc samples": "does not state its scale, so its values are not millivolts",
    "without a gap": "has pauses, which are closed up",
    "not an integer": "has a rate that is rounded to whole hertz",
}


def hospital_format(path: Path, head: bytes) -> str:
    """The name of the format of a file that starts with `head`, or '' if it is none of these."""
    if head[128:132] == b"DICM":
        return "DICOM"
    if head.startswith(b"ISHNE1.0"):
        return "ISHNE"
    if head[:1] == b"@" and head[2:6] == b"MFR ":
        return "MFER"
    if head[16:22] == b"SCPECG":
        return "SCP-ECG"
    if not is_text(head):
        return SUFFIXES.get(path.suffix.lower(), "")
    return _XML_ROOTS.get(xml_root(head), "")


def xml_root(head: bytes) -> str:
    """The first element's name in lower case, or '' if the text is no XML."""
    text = re.sub(r"(?s)<!--.*?-->", "", decode(head)).lstrip()
    found = text.startswith("<") and re.search(r"<(?:[\w.-]+:)?([A-Za-z][\w.-]*)[\s>/]", text)
    return found[1].lower() if found else ""


@contextlib.contextmanager
def _unlogged(name: str) -> Iterator[None]:
    def drop(record: logging.LogRecord) -> bool:
        return False

    logging.getLogger(name).addFilter(drop)
    try:
        yield
    finally:
        logging.getLogger(name).removeFilter(drop)


def _parsed(path: Path, kind: str) -> tuple[Any, str]:
    """The library's record, and the text of its warnings."""
    try:
        import ecgdatakit

        # pydicom logs each value that it finds invalid.
        with warnings.catch_warnings(record=True, action="always") as caught, _unlogged("pydicom"):
            record = ecgdatakit.FileParser.parse(path, units="mV")
    except ImportError:
        raise EcgjaxError(
            f"{path} is in the format {kind}. To read it: pip install 'ecgjax[hospital]'"
        ) from None
    except OSError:
        raise
    except Exception:
        raise EcgjaxError(
            f"{path} is in the format {kind}, but is damaged or holds no ECG waveform. "
            "Export it again, with its rhythm strip."
        ) from None
    return record, "\n".join(str(each.message) for each in caught).lower()


def hospital_channels(path: Path, kind: str) -> list[Channel]:
    """The rhythm's leads; median beats are left aside."""
    check_unpacked(path, path.stat().st_size, _MAX_BYTES)
    record, complaints = _parsed(path, kind)
    leads = [lead for lead in record.leads if len(lead.samples)]
    if not leads:
        raise EcgjaxError(
            f"{path} is in the format {kind}, but holds no rhythm. Export it with its rhythm strip."
        )
    check_channel_count(path, len(leads))
    doubts = [
        f"{path.name} {ours}." for word, ours in _DAMAGE.items() if re.search(word, complaints)
    ]
    held = len(leads[0].samples)
    # ISHNE's writers count the samples either of a lead or of all.
    if kind == "ISHNE" and (promised := record.raw_metadata.get("ecg_size", 0)) > held * len(leads):
        doubts.append(f"{path.name} promises {promised:,} samples but holds {held:,}.")
    return [
        from_samples(
            lead.label if lead.label in ("X", "Y", "Z") or is_lead_name(lead.label) else f"#{i}",
            "mV" if lead.units == "mV" and not lead.is_raw else "",
            float(lead.sampling_rate) or None,
            np.asarray(lead.samples, np.float32),
        ).warned(*doubts)
        for i, lead in enumerate(leads)
    ]
