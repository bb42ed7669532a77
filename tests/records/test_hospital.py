"""Hospitals' formats, on files written here that bear a patient's name."""

import base64
import binascii
import io
import logging
import struct
import sys

import numpy as np
import pydicom
import pytest

import ecgjax
from ecgjax import EcgjaxError, records
from tests.records.samples import twelve_leads

NAME = "Roe"
COUNTS = (twelve_leads()[:, :2] * 200).round().astype("<i2")  # I and II in steps of 5 µV, 250 Hz.


def muse(second="II", kinds=("Median", "Rhythm")):
    def lead(name, counts):
        return (
            f"<LeadData><LeadID>{name}</LeadID><LeadAmplitudeUnitsPerBit>5</LeadAmplitudeUnitsPerBit>"
            "<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits>"
            f"<WaveFormData>{base64.b64encode(counts.tobytes()).decode()}</WaveFormData></LeadData>"
        )

    def waveform(kind):
        counts = COUNTS if kind == "Rhythm" else COUNTS[:100]
        top = f"<WaveformType>{kind}</WaveformType><SampleBase>250</SampleBase>"
        return f"<Waveform>{top}{lead('I', counts[:, 0])}{lead(second, counts[:, 1])}</Waveform>"

    who = f"<PatientDemographics><PatientLastName>{NAME}</PatientLastName></PatientDemographics>"
    return f"<RestingECG>{who}{''.join(map(waveform, kinds))}</RestingECG>".encode()


def sierra():
    samples = base64.b64encode(COUNTS.T.tobytes()).decode()
    return (
        '<?xml version="1.0" encoding="UTF-16"?><restingecgdata><documentinfo><documenttype>'
        "PhilipsECG</documenttype><documentversion>1.04</documentversion></documentinfo>"
        f"<patient><generalpatientdata><name><lastname>{NAME}</lastname></name>"
        '</generalpatientdata></patient><waveforms><parsedwaveforms dataencoding="Base64" '
        'numberofleads="2" leadlabels="I II" durationperchannel="2400" samplespersecond="250" '
        f'resolution="5" signalsigned="True" bitspersample="16">{samples}</parsedwaveforms>'
        "</waveforms></restingecgdata>"
    ).encode("utf-16")


def aecg():
    values = {"TIME_RELATIVE": '<head value="0" unit="s"/><increment value="0.004" unit="s"/>'}
    for name, counts in zip(("I", "II"), COUNTS.T, strict=True):
        scale = '<origin value="0" unit="uV"/><scale value="5" unit="uV"/>'
        values[f"MDC_ECG_LEAD_{name}"] = f"{scale}<digits>{' '.join(map(str, counts))}</digits>"
    sequences = "".join(
        f'<component><sequence><code code="{code}"/><value>{value}</value></sequence></component>'
        for code, value in values.items()
    )
    return (
        f'<!-- <{NAME}> --><AnnotatedECG xmlns="urn:hl7-org:v3"><component><series>'
        f'<code code="RHYTHM"/><component><sequenceSet>{sequences}</sequenceSet></component>'
        "</series></component></AnnotatedECG>"
    ).encode()


def dicom():
    def item(**fields):
        dataset = pydicom.Dataset()
        dataset.update(fields)
        return dataset

    channels = [
        item(
            ChannelSourceSequence=[item(CodeMeaning=f"Lead {name}")],
            ChannelSensitivity=5,
            ChannelSensitivityUnitsSequence=[item(CodeValue="uV")],
        )
        for name in ("I", "II")
    ]
    waveform = item(
        NumberOfWaveformChannels=2,
        NumberOfWaveformSamples=len(COUNTS),
        SamplingFrequency=250,
        ChannelDefinitionSequence=channels,
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
        WaveformData=COUNTS.tobytes(),
    )
    whole = item(PatientName=NAME, SOPInstanceUID="2.25.1", WaveformSequence=[waveform])
    whole.SOPClassUID = pydicom.uid.TwelveLeadECGWaveformStorage
    whole.save_as(file := io.BytesIO(), implicit_vr=True, enforce_file_format=True)
    return file.getvalue()


def crc(content):
    return struct.pack("<H", binascii.crc_hqx(content, 0xFFFF)) + content


def scp():
    def section(number, body):
        protocol = b"SCPECG" if number == 0 else bytes(6)
        return crc(struct.pack("<HI2B", number, 16 + len(body), 20, 20) + protocol + body)

    leads = b"".join(struct.pack("<2IB", 1, len(COUNTS), code) for code in (1, 2))
    sizes = struct.pack("<2H2B2H", 5000, 4000, 0, 0, *[2 * len(COUNTS)] * 2)
    bodies = {
        1: b"\0\4\0" + NAME.encode() + b"\0\xff\0\0",
        3: bytes([2, 2 << 3 | 4]) + leads,
        6: sizes + COUNTS.T.tobytes(),
    }
    sections = {number: section(number, body) for number, body in bodies.items()}
    pointers, at = struct.pack("<H2I", 0, 56, 7), 63
    for number, content in sections.items():
        pointers, at = pointers + struct.pack("<H2I", number, len(content), at), at + len(content)
    content = section(0, pointers) + b"".join(sections.values())
    return crc(struct.pack("<I", 6 + len(content)) + content)


def ishne():
    header = bytearray(512)
    struct.pack_into("<4ih40s", header, 0, 0, len(COUNTS), 522, 522, 1, NAME.encode())
    struct.pack_into("<13h", header, 146, 2, 5, 6, *[-9] * 10)
    struct.pack_into("<2h", header, 196, 5000, 5000)
    struct.pack_into("<h", header, 262, 250)
    return b"ISHNE1.0" + crc(bytes(header)) + COUNTS.tobytes()


def mfer():
    def tag(code, value):
        return bytes([code, 0x82]) + struct.pack(">H", len(value)) + value

    fields = {0x81: NAME.encode(), 0x0B: b"\1\xfd\4", 0x0C: b"\0\xfa\5", 0x04: b"\1", 0x05: b"\2"}
    content = b"@ " + b"MFR ".ljust(32) + b"".join(tag(*field) for field in fields.items())
    content += b"".join(bytes([0x3F, channel, 3, 0x09, 1, channel + 1]) for channel in (0, 1))
    return content + tag(0x1E, COUNTS.astype(">i2").tobytes())


FORMATS = {
    "GE MUSE": (muse, "a.xml"),
    "Philips Sierra": (sierra, "b.XML"),
    "HL7 aECG": (aecg, "c.xml"),
    "DICOM": (dicom, "IM0001"),
    "SCP-ECG": (scp, "e.scp"),
    "ISHNE": (ishne, "f.ecg"),
    "MFER": (mfer, "g.mwf"),
}


def written(folder, kind):
    write, name = FORMATS[kind]
    (folder / name).write_bytes(write())
    return folder / name


@pytest.mark.parametrize("kind", FORMATS)
def test_the_rhythm_is_read_in_millivolts(tmp_path, kind):
    ecg = ecgjax.read(written(tmp_path, kind))
    assert (ecg.fs, ecg.leads, ecg.warnings) == (250, ("I", "II"), ())
    np.testing.assert_allclose(ecg.signal, COUNTS / 200, atol=1e-6)


@pytest.mark.parametrize("kind", FORMATS)
def test_without_the_extra_the_format_and_the_command_are_named(tmp_path, monkeypatch, kind):
    monkeypatch.setitem(sys.modules, "ecgdatakit", None)
    with pytest.raises(EcgjaxError, match=rf"{kind}.*pip install 'ecgjax\[hospital]'"):
        ecgjax.read(written(tmp_path, kind))


@pytest.mark.parametrize("kind", FORMATS)
def test_damage_gives_a_recording_or_a_refusal_and_never_the_name(tmp_path, caplog, kind):
    caplog.set_level(logging.DEBUG)
    path, rng, said = written(tmp_path, kind), np.random.default_rng(0), []
    content = path.read_bytes()
    for at in rng.integers(700, size=30):
        path.write_bytes(
            content[:at] + NAME.encode() + content[at + 3 :] if at % 5 else content[:at]
        )
        try:
            said.append(repr(ecgjax.read(path)))
        except EcgjaxError as error:
            said.append(str(error))
    assert len(set(said)) > 1
    assert NAME not in "".join(said) + caplog.text


def test_a_label_that_is_no_lead_is_dropped_and_median_beats_are_no_rhythm(tmp_path):
    (path := tmp_path / "a.xml").write_bytes(muse(second=NAME))
    assert records.open_recording(path, leads=["#0", "#1"]).leads == ("I", "#1")
    path.write_bytes(muse(kinds=["Median"]))
    with pytest.raises(EcgjaxError, match="with its rhythm strip"):
        ecgjax.read(path)


def test_a_folder_lists_them_but_not_other_xml_or_annotations(tmp_path):
    paths = [written(tmp_path, kind) for kind in FORMATS]
    for name in ("settings.xml", "LICENSE", "100.hea", "100.ecg"):
        (tmp_path / name).write_text("<settings/>")
    assert set(records.find_recordings(tmp_path)) == {*paths, tmp_path / "100.hea"}
    with pytest.raises(EcgjaxError, match="is XML, but not GE MUSE"):
        ecgjax.read(tmp_path / "settings.xml")
