"""Logs as home-made recorders leave them: counters, flags, odd times, damage and gzip."""

import gzip

import numpy as np
import pytest

from ecgjax.errors import EcgjaxError
from tests.records.samples import ADC, opened, rows, whole

LONG = np.tile(ADC, 4)
JITTER = np.random.default_rng(1).integers(-3, 4, len(LONG)) * 4


def log(row, heading="", values=LONG):
    return heading + rows(row, values)


NO_LEADS = {
    "a counter that wraps": lambda i: i % 256,
    "a short counter": lambda i: (i + 5) % 16,
    "a counter of packets": lambda i: i // 5 % 100,
    "a timer that wraps": lambda i: (4000 * i + JITTER[i]) % 65536,
    "a peak flag": lambda i: int(i % 200 == 7),
    "a status": lambda i: (192, 193, 200)[i % 3],
    "a heart rate": lambda i: 60 + i // 100 * 7 % 23,
    "a constant": lambda i: 3.3,
}


@pytest.mark.parametrize("name", NO_LEADS)
def test_counters_and_flags_are_not_leads(tmp_path, name):
    other, path = NO_LEADS[name], tmp_path / "r.csv"
    for lead in ("auto", "#0", "#1"):
        recording = opened(path, log(lambda i, x: f"{other(i)};{x}"), fs=250, leads=lead)
        np.testing.assert_array_equal(whole(recording), LONG)
    with pytest.raises(EcgjaxError, match=r"no lead '#1'.*--lead='#0'"):
        opened(path, log(lambda i, x: f"{x};{other(i)}"), fs=250, leads="#1")


def test_a_lead_that_is_off_at_first_is_no_flag_and_a_lone_counter_is_warned_of(tmp_path):
    late = np.r_[np.full(5000, 1023), ADC]
    recording = opened(tmp_path / "r.csv", log(lambda i, x: f"{i % 16};{x}", "", late), fs=250)
    np.testing.assert_array_equal(whole(recording), late)
    lone = opened(tmp_path / "r.csv", log(lambda i, x: f"{i % 256}"), fs=250)
    assert "looks like a counter" in lone.warnings[0]


def test_one_of_two_leads_may_be_flat(tmp_path):
    recording = opened(tmp_path / "r.csv", log(lambda i, x: f"0;{x}"), fs=250, leads=["#0", "#1"])
    np.testing.assert_array_equal(recording.read(0, len(LONG)), np.c_[0 * LONG, LONG])


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("ecg\n2400\n", "{x}"),
        ("ecg\n0\n", "{x}"),
        ("ecg,resp\n90000,45000\n", "{x},{x}"),
        ("ecg,resp\n0,0\n", "{x},{x}"),
        ("time,ecg\n,2400\n", "{t},{x}"),
        ("time,ecg\n0.0,0.0\n", "{t},{x}"),
        ("index,ecg\n0,0\n", "{i},{x}"),
    ],
)
def test_a_row_of_counts_or_zeros_is_no_sample(tmp_path, heading, row):
    text = log(lambda i, x: row.format(i=i, t=i / 250, x=x), heading)
    np.testing.assert_array_equal(whole(opened(tmp_path / "r.csv", text, fs=250)), LONG)


@pytest.mark.parametrize("row", ["{x}", "{t},{x}", "{t},{x},{x}"])
def test_a_first_sample_may_be_zero(tmp_path, row):
    values, heading = LONG - LONG[0], row.format(t="time", x="ecg") + "\n"
    text = log(lambda i, x: row.format(t=i / 250, x=x), heading, values)
    np.testing.assert_array_equal(whole(opened(tmp_path / "r.csv", text, fs=250)), values)


TIMES = {
    "millis": ("", lambda i: 5000 + 4 * i),
    "micros": ("", lambda i: 219_744_160 + 4000 * i + JITTER[i]),
    "micros that overflow": ("micros;ecg\n", lambda i: (2**32 - 10**6 + 4000 * i) % 2**32),
    "a first time that lost digits": ("", lambda i: 219_744_160 + 4000 * i if i else 160),
    "nanoseconds": ("", lambda i: 1_577_959_200 * 10**9 + 4 * 10**6 * i),
    "whole seconds": ("", lambda i: 1_577_959_200 + (i + 249) // 250),
    "a clock's seconds": ("time;ecg\n", lambda i: f"10:00:{(i + 99) // 250:02}"),
    "one for each packet": ("time_ms;ecg\n", lambda i: i // 73 * 292),
    "on a packet's first row": ("time;ecg\n", lambda i: "" if i % 73 else i * 4),
    "0 where there is none": ("time;ecg\n", lambda i: 0 if i % 73 else 10**12 + i * 4),
    "once a second": ("", lambda i: "" if i % 250 else f"2020-01-02 10:00:{i // 250:02}"),
}


@pytest.mark.parametrize("name", TIMES)
def test_whole_and_sparse_times_give_the_rate(tmp_path, monkeypatch, name):
    monkeypatch.setattr("ecgjax.records.formats.text.lines._BATCH_CHARACTERS", 12_000)
    heading, time = TIMES[name]
    recording = opened(tmp_path / "r.csv", log(lambda i, x: f"{time(i)};{x}", heading))
    assert (recording.fs, recording.warnings) == (250, ())
    np.testing.assert_array_equal(whole(recording), LONG)


@pytest.mark.parametrize("size", [20, 73])
def test_the_waits_between_packets_are_no_gaps(tmp_path, size):
    text = log(lambda i, x: f"{9 + i // size * size / 250 + i % size * 2e-5:.6f},{x}", "t,ecg\n")
    recording = opened(tmp_path / "r.csv", text)
    assert recording.fs == 250
    np.testing.assert_array_equal(whole(recording), LONG)


def test_a_lost_packet_is_a_gap(tmp_path):
    lines = log(lambda i, x: f"{'' if i % 50 else i * 4},{x}", "time_ms,ecg\n").splitlines()
    recording = opened(tmp_path / "r.csv", "\n".join(lines[:501] + lines[551:]))
    expected = np.where(np.arange(len(LONG)) // 50 == 10, np.nan, LONG)
    np.testing.assert_array_equal(whole(recording), expected)
    assert (recording.fs, len(recording.warnings)) == (250, 1)


def test_a_given_rate_outweighs_unnamed_whole_numbers_but_not_times(tmp_path):
    recording = opened(tmp_path / "r.csv", log(lambda i, x: f"{2 * i};{x}"), fs=125)
    assert (recording.fs, recording.warnings) == (125, ())
    recording = opened(tmp_path / "r.csv", log(lambda i, x: f"{2 * i};{x}", "ms;ecg\n"), fs=125)
    assert recording.warnings == ("r.csv states 500 Hz, which is used instead of --fs=125.",)


@pytest.mark.parametrize(
    ("row", "tail"),
    [
        ("{t},{x}", "146"),
        ("{t},{x}", "146\r\nPort closed\r\n"),
        ("{t},{x}", "14600,5"),
        ("{x},{t}", "512,14"),
        ("{x}", "51"),
        ("{t},{x}", "14600,"),
        ("{t},{x}.00", "14600,512.0"),
        ("{t},{x}", "14600,1e\0\0\0"),
    ],
)
def test_a_cut_last_row_is_left_out(tmp_path, row, tail):
    text = log(
        lambda i, x: row.format(t=5000 + 4 * i, x=x),
        row.format(t="ms", x="ecg").removesuffix(".00") + "\n",
    )
    recording = opened(tmp_path / "r.csv", text + tail, fs=250)
    np.testing.assert_array_equal(whole(recording), LONG)
    assert recording.warnings == (
        "The last row of r.csv, line 2402, was cut short and is left out.",
    )
    assert not opened(tmp_path / "r.csv", text.rstrip(), fs=250).warnings


@pytest.mark.parametrize(("on", "off"), [("{x}", "!"), ("{t},{x}", "{t},!"), ("{t},{x}", "!")])
@pytest.mark.parametrize("lost", [range(900, 1200), range(1500), range(2300, 2400)])
def test_a_lead_that_is_off_is_a_gap(tmp_path, on, off, lost):
    text = log(lambda i, x: (off if i in lost else on).format(t=5000 + 4 * i, x=x))
    recording = opened(tmp_path / "r.txt", text, fs=250)
    expected = np.where(np.isin(np.arange(len(LONG)), lost), np.nan, LONG)
    np.testing.assert_array_equal(whole(recording), expected)
    assert f"in {len(lost):,} rows" in recording.warnings[0]


def test_gzipped_text_is_read_as_far_as_it_unpacks(tmp_path):
    path, text = tmp_path / "day 1.csv.gz", log(lambda i, x: f"{i / 250},{x}", "t,ecg\n")
    recording = opened(path, packed := gzip.compress(text.encode("utf-16")))
    assert (recording.name, recording.fs, recording.warnings) == ("day 1", 250, ())
    np.testing.assert_array_equal(whole(recording), LONG)
    recording = opened(path, packed[:-500])
    np.testing.assert_array_equal(whole(recording)[:2000], LONG[:2000])
    assert "truncated" in recording.warnings[-1]
    with pytest.raises(EcgjaxError, match="damaged"):
        opened(path, packed[:-8] + bytes(8))


def test_limits_apply_to_the_unpacked_bytes(tmp_path, monkeypatch):
    with pytest.raises(EcgjaxError, match="200 times its size"):
        opened(tmp_path / "r.csv.gz", gzip.compress(b"0\n" * 2**20) * 20, fs=250)
    monkeypatch.setattr("ecgjax.records.formats.text.lines.MAX_TEXT_BYTES", 5000)
    with pytest.raises(EcgjaxError, match="limit"):
        opened(tmp_path / "r.csv.gz", gzip.compress(log(lambda i, x: f"{x}").encode()), fs=250)
