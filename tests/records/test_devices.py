"""Each device's export gives its rate, its ECG channel and millivolts, with no flags."""

import numpy as np
import pytest

from ecgjax.errors import EcgjaxError
from tests.records.samples import (
    ADC,
    MICROVOLTS,
    MILLIVOLTS,
    atc,
    biopac,
    bitalino,
    labchart,
    openbci,
    opened,
    opensignals,
    whole,
    withings,
)

PLUX = {"device": "biosignalsplux", "sampling rate": 700, "column": ["nSeq", "DI", "CH1", "CH2"]}
PLUX |= {"label": ["CH1", "CH2"], "sensor": ["EDA", "ECG"], "resolution": [16, 16]}
MOTION = "0.040, 0.420, 0.238"
BCI_NAMES = "Sample Index, EXG Channel 0, EXG Channel 1, Accel Channel 0, Other, Timestamp\n"

OPENSIGNALS = {
    "raw": ([bitalino(["RAW"])], "{n}\t1\t1\t0\t0\t{x}\t", "A1", ADC),
    "sensors": (
        [bitalino(["EMGBITREV", "ECGBIT"])],
        "{n}\t0\t0\t0\t0\t{other}\t{x}\t",
        "A2 (ECG)",
        (ADC / 1024 - 0.5) * 3.3 / 1.1,
    ),
    "converted": ([bitalino(["ECG"], convertedValues=1)], "{n}\t0\t0\t0\t0\t{x}", "A1 (ECG)", ADC),
    "plux": ([PLUX], "{i}\t0\t{other}\t{x}\t", "CH2 (ECG)", (ADC / 65536 - 0.5) * 3 / 1.019),
    "two devices": (
        [bitalino(["ECG"], position=1, convertedValues=1), bitalino(["EDA"], position=0)],
        "{n}\t0\t0\t0\t0\t{other}\t{n}\t0\t0\t0\t0\t{x}\t",
        "A1 (ECG)",
        ADC,
    ),
}


@pytest.mark.parametrize("name", OPENSIGNALS)
def test_opensignals(tmp_path, name):
    devices, row, lead, expected = OPENSIGNALS[name]
    text = opensignals(devices, lambda i, x: row.format(i=i, n=i % 16, x=x, other=999 - x))
    for leads in (None, lead.split()[0]):
        recording = opened(tmp_path / "r.txt", text, leads=leads)
        assert recording.fs == devices[0]["sampling rate"]
        if name != "two devices" or not leads:  # Both have an A1.
            assert (recording.leads, recording.warnings) == ((lead,), ())
            np.testing.assert_allclose(whole(recording), expected, atol=1e-6)


AT_250_HZ = {
    "labchart": (labchart(lambda i, x: f"{i / 250:.3f}\t{-x}\t{x}"), "ECG"),
    "labchart, no times": (labchart(lambda i, x: f"{-x}\t{x}", interval="4 ms"), "ECG"),
    "labchart, one column": (labchart(lambda i, x: f"{x / 1e3}", "Ch 1", "±5 V"), "Ch 1"),
    "labchart, dates and comments": (
        labchart(lambda i, x: f"{36e3 + i / 250}\t1/2/2020\tNaN\t{x}" + "\t#* rest" * (i % 99 < 1)),
        "ECG",
    ),
    "labchart, converted units": (
        labchart(
            lambda i, x: f"{i / 250}\t{-x}\t{x * 1000:.1f}".replace(".", ","),
            "Channel 1\tChannel 2",
            "2,0 V\t2,0 V",
            "UnitName=\tmmHg\tµV\nTopValue=\t200\t5000\nBottomValue=\t0\t-5000\n",
            "0,004 s",
        ),
        "Channel 2",
    ),
    "biopac": (
        biopac("sec\tCH1\tCH2\t\n\t75\t600\t\n", lambda i, x: f"{i / 250}\t{-x}\t{x}\t"),
        "ECG (.05 - 35 Hz)",
    ),
    "biopac, minutes": (
        biopac("min\tCH1\t\n\t600\t\n", lambda i, x: f"{9 + i / 15e3:g}\t{x}\t", "ECG100C\nmV"),
        "ECG100C",
    ),
    "biopac, no times": (biopac("CH3\n600\n", lambda i, x: f"{x / 1e3}", "EKG\nVolts"), "EKG"),
    "biopac, commas": (
        biopac(
            "milliSec,CH1,CH40,\n,600 samples,600 samples,\n",
            lambda i, x: f"{4 * i},{x},{60 + x},",
            "ECG, X, RSPEC-R\nmV\nECG Rate\nBPM",
        ),
        "ECG, X, RSPEC-R",
    ),
    "openbci, no heading": (
        openbci("", lambda i, x: f"{i % 256}, 0.00, {x}.00, 0.00, -187500.02, {MOTION}"),
        "Channel 2",
    ),
    "openbci, zeros and bursts": (
        openbci(
            "%Number of channels = 2\n" + ",".join(["0.0"] * 7) + "\n",
            lambda i, x: f"{i % 256}, {x}, 0, {x}, 0, 0, {16 * 10**11 + i // 120 * 480 + i % 120}",
        ),
        "Channel 1",
    ),
    "openbci, a heading": (
        openbci(BCI_NAMES, lambda i, x: f"{i % 256}.0, {x}, 0.0, {-x}, 192, {1.6e9 + i / 250}"),
        "EXG Channel 0",
    ),
}


@pytest.mark.parametrize("name", AT_250_HZ)
def test_text_exports(tmp_path, name):
    text, lead = AT_250_HZ[name]
    recording = opened(tmp_path / "r.txt", text.replace("\n", "\r\n"))
    assert (recording.fs, recording.leads, recording.warnings) == (250, (lead,), ())
    np.testing.assert_allclose(whole(recording), MILLIVOLTS, atol=1e-6)


def test_openbci_positions_never_give_the_index(tmp_path):
    text = openbci("", lambda i, x: f"{i % 256}, {x}, {-x}, 0, 0, {MOTION}")
    with pytest.raises(EcgjaxError, match="--lead='#1'"):
        opened(tmp_path / "r.txt", text)
    for lead, sign in (("#0", 1), ("#1", 1), ("#2", -1), ("Channel 2", -1)):
        recording = opened(tmp_path / "r.txt", text, leads=lead)
        np.testing.assert_allclose(whole(recording), sign * MILLIVOLTS, atol=1e-6)
        assert bool(recording.warnings) == (lead == "#0")


def test_labchart_blocks_are_joined_with_a_gap_if_they_are_alike(tmp_path):
    block = AT_250_HZ["labchart"][0]
    recording = opened(tmp_path / "r.txt", block + block.replace("2.000 mV", "5.000 mV"))
    expected = np.r_[MILLIVOLTS, [np.nan] * 250, MILLIVOLTS]
    np.testing.assert_allclose(whole(recording), expected, atol=1e-6)
    assert "2 blocks" in recording.warnings[0]
    with pytest.raises(EcgjaxError, match=r"r\.txt, line 607.*Interval"):
        opened(tmp_path / "r.txt", block + block.replace("0.004 s", "0.002 s"))


def test_biopac_counts_show_a_file_to_be_short(tmp_path):
    recording = opened(tmp_path / "r.txt", AT_250_HZ["biopac"][0].replace("\t600\t", "\t900\t"))
    assert recording.warnings == ("r.txt promises 900 samples but holds 600.",)


def test_withings_has_a_recording_a_row(tmp_path):
    long = np.tile(MICROVOLTS, 60)  # Beyond the csv module's limit on a cell.
    recording = opened(tmp_path / "signal.csv", withings(long))
    assert (recording.fs, recording.warnings) == (300, ())
    np.testing.assert_allclose(whole(recording), long / 1000, atol=1e-6)
    both = withings(MICROVOLTS, -MICROVOLTS)
    assert "2 recordings" in opened(tmp_path / "signal.csv", both).warnings[0]
    second = opened(tmp_path / "signal.csv", both[:-200], leads="#1")
    np.testing.assert_allclose(whole(second), -MILLIVOLTS[: second.length], atol=1e-6)
    assert "truncated" in second.warnings[0]


def test_kardia_has_a_block_a_lead(tmp_path):
    content = atc(ecg=-2 * MICROVOLTS, ecg2=2 * MICROVOLTS, avg=MICROVOLTS[:450])
    recording = opened(tmp_path / "r.atc", content)
    assert (recording.fs, recording.leads, recording.warnings) == (300, ("II",), ())
    np.testing.assert_allclose(whole(recording), MILLIVOLTS, atol=1e-6)
    assert "lost lead II" in opened(tmp_path / "r.atc", content[:2000]).warnings[0]
    assert "holds 500" in opened(tmp_path / "r.atc", content[:1316]).warnings[0]
    flipped = content[:400] + bytes([content[400] ^ 1]) + content[401:]
    assert "checksum" in opened(tmp_path / "r.atc", flipped, leads="I").warnings[0]
    for damaged in (content[:500], content[:297] + b"\1" + content[298:]):
        with pytest.raises(EcgjaxError, match=r"r\.atc.*truncated"):
            opened(tmp_path / "r.atc", damaged)
