import numpy as np
import pandas as pd
import pytest

from ecgjax import records
from ecgjax.errors import EcgjaxError

MICROVOLTS = np.random.default_rng(0).normal(0, 600, 720).round()
MILLIVOLTS = MICROVOLTS / 1000
APPLE = (
    'Name,Jane Roe\nDate of Birth,"Jan 2, 1970"\nRecorded Date,2021-03-04 10:11:12 +0100\n'
    'Software Version,1.90\nDevice,"Watch5,4"\nSample Rate,512 hertz\n\nLead,Lead I\nUnit,µV\n\n'
)
GERMAN = (
    "Name,Jane Roe\nGeburtstag,02.01.1970\nMessrate,512 Hertz\nAbleitung,Ableitung I\nEinheit,µV\n"
)
FRENCH = "Nom;Jane Roe\nFréquence d'échantillonnage;511,562\xa0hertz\nUnité;µV\n"
POLAR = "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n"
ATM = "'Elapsed time','V5','MLII'\n'hh:mm:ss.mmm','mV','mV'\n"


def table(heading, row):
    return heading + "".join(row(i, value) + "\n" for i, value in enumerate(MILLIVOLTS))


def comma(value):
    return f"{value:.3f}".replace(".", ",")


def read(folder, text, encoding="utf-8", **options):
    (folder / "r.csv").write_bytes(text.encode(encoding))
    recording = records.open_recording(folder / "r.csv", **options)
    return recording, recording.read(0, min(recording.length, 10**6))[:, 0]


EXPORTS = {
    "apple": (APPLE, lambda i, x: f"{x * 1000:.3f}", 512, "Lead I"),
    "apple, German": (GERMAN, lambda i, x: comma(x * 1000 + 1e-3 * (i % 9)), 512, "Ableitung I"),
    "apple, quoted": (GERMAN, lambda i, x: f'"{comma(x * 1000)}"', 512, "Ableitung I"),
    "apple, French": (FRENCH, lambda i, x: comma(x * 1000), 511.562, "#0"),
    "polar": (
        POLAR,
        lambda i, x: (
            f"2022-01-02T10:00:{i // 73:06.3f};{6 * 10**17 + i * 10**9 // 130};"
            f"{comma(i / 0.13)};{x * 1000:.0f}"
        ),
        130,
        "ecg",
    ),
    "atm": (ATM, lambda i, x: f"'0:{i / 360:06.3f}',0.5,{x}", 360, "MLII"),
    "atm text": (
        "   Elapsed time\t   MLII\n   hh:mm:ss.mmm\t   (mV)\n",
        lambda i, x: f"       0:{i / 360:06.3f}\t {x:7.3f}",
        360,
        "MLII",
    ),
    "numpy": ("# time ecg\n", lambda i, x: f"{i / 250:.18e} {x:.18e}", 250, "ecg"),
    "no heading": ("", lambda i, x: f"{i / 250},{x}", 250, "#0"),
    "spaces and commas": ("", lambda i, x: f"{comma(i / 250)} {comma(x)}", 250, "#0"),
    "milliseconds": ("time_ms,EKG_uV\n", lambda i, x: f"{i},{x * 1000:.0f}", 1000, "EKG"),
    "epoch": ("timestamp,II\n", lambda i, x: f"{1_700_000_000_000 + 2 * i},{x}", 500, "II"),
    "grouped": ("t;EKG [µV]\n", lambda i, x: f"{i / 200};{x * 1000:,.0f}", 200, "EKG"),
    "stated rate": (
        "# Sampling Rate (Hz):= 1,000\nsample #,ECG\n",
        lambda i, x: f"{i},{x}",
        1000,
        "ECG",
    ),
    "title": ("ECG of Jane Roe\nNotch filter,50 Hz\nfs=128\n", lambda i, x: f"{x}", 128, "ECG"),
    "settings and a flag": (
        "samplingrate=130.0\ndatetime=2 Jan, 10:00\nnote=\n",
        lambda i, x: f"{x:.3f},{int(i % 99 == 0)}",
        130,
        "#0",
    ),
    "person": ("fs,128\nName,Jane Roe\n", lambda i, x: f"{i},{x}", 128, "#0"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_give_millivolts_rate_and_lead(tmp_path, name):
    heading, row, fs, lead = EXPORTS[name]
    recording, signal = read(tmp_path, table(heading, row))
    assert (recording.fs, recording.leads) == (fs, (lead,))
    np.testing.assert_allclose(signal, MILLIVOLTS, atol=1e-5)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        (APPLE, "{x:.3f},checked"),
        (APPLE, "{i},{x:.3f}"),
        (APPLE.replace("\n", ",\n"), "{i},{x:.3f},checked"),
        (APPLE.replace("\n\n", "\n").replace("\n", ",ok\n"), "{x:.3f},,ok"),
        (APPLE.replace("\n\n", "\n").replace("\n", ",ok\n"), "{i},{x:.3f},ok"),
        (FRENCH, "{x:.3f};checked"),
        ("fs,250\nsample,Resp,ECG\nUnit,uV\n", "{i},1.5,{x:.3f}"),
        ("# fs=250\n# units: uV\nsample,ECG,Resp (ohm)\n", "{i},{x:.3f},1.5"),
    ],
    ids=range(8),
)
def test_a_unit_above_the_table_holds_however_many_columns_it_has(tmp_path, heading, row):
    _, signal = read(tmp_path, table(heading, lambda i, x: row.format(i=i, x=x * 1000)))
    np.testing.assert_allclose(signal, MILLIVOLTS, atol=1e-5)


@pytest.mark.parametrize("heading", ["Unit,uV\nt,EMG,ECG (mV)\n", "t,EMG,ECG\nUnits,uV,mV\n"])
def test_a_column_keeps_its_own_unit(tmp_path, heading):
    _, signal = read(tmp_path, table(heading, lambda i, x: f"{i / 250},1.5,{x}"))
    np.testing.assert_allclose(signal, MILLIVOLTS, atol=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_any_spelling_of_a_table_reads_the_same(tmp_path, monkeypatch, seed):
    monkeypatch.setattr("ecgjax.records.formats.text.lines._BATCH_CHARACTERS", 5000)
    rng = np.random.default_rng(seed)
    fs = rng.choice([128, 250, 360, 1000])
    frame = pd.DataFrame(
        {"Time (s)": (np.arange(720) / fs).round(4), "Resp": 1.5, "ECG (µV)": MICROVOLTS}
    )
    text = frame[rng.permutation(frame.columns)].to_csv(
        sep=rng.choice([",", ";", "\t", "|"]),
        decimal=rng.choice([".", ","]),
        index=bool(rng.integers(2)),
        quoting=int(rng.integers(2)),
    )
    lines = (rng.choice(["", "Holter export\n\n"]) + text + rng.choice(["", "End\n"])).splitlines()
    lines.insert(rng.integers(len(lines)), rng.choice(["", ",,", " "]))
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    recording, signal = read(tmp_path, rng.choice(["\n", "\r\n", "\r"]).join(lines), encoding)
    assert (recording.fs, recording.leads) == (fs, ("ECG",))
    np.testing.assert_allclose(signal, MILLIVOLTS, atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        table("", lambda i, x: f"{x}"),
        table("time,ecg\n", lambda i, x: f"{i},{x}"),
        table("Sample rate,100 Hz\ntime,ecg\n", lambda i, x: f"{i / 500},{x}"),
        table("time,ecg\n", lambda i, x: f"{i % 400 / 250},{x}"),
        ",".join(map(str, np.tile(MILLIVOLTS, 2))),
        pd.DataFrame(MILLIVOLTS).to_csv(),
        pd.DataFrame(MILLIVOLTS).to_csv(index=False),
    ],
    ids=["bare", "counted", "at odds", "backwards", "one row", "pandas", "pandas, no index"],
)
def test_an_unclear_rate_is_asked_for(tmp_path, text):
    with pytest.raises(EcgjaxError, match="--fs"):
        read(tmp_path, text)
    recording, signal = read(tmp_path, text, fs=250)
    assert recording.fs == 250
    np.testing.assert_allclose(signal[:720], MILLIVOLTS, atol=1e-6)


def test_lost_rows_and_empty_cells_are_gaps_even_over_midnight(tmp_path):
    times = pd.date_range("2024-01-01 23:59:59", periods=720, freq="4ms")
    expected = pd.Series(MILLIVOLTS, times, name="ecg")
    expected.iloc[[0, 10, 600, *range(300, 400)]] = np.nan
    recording, signal = read(tmp_path, expected.drop(times[[600, *range(300, 400)]]).to_csv())
    assert recording.fs == 250
    np.testing.assert_allclose(signal, expected, atol=1e-6)


def test_jittery_times_make_no_gaps(tmp_path):
    jitter = np.random.default_rng(0).uniform(0, 0.003, 720)
    recording, _ = read(tmp_path, table("t,ecg\n", lambda i, x: f"{i / 250 + jitter[i]},{x}"))
    assert (recording.length, round(recording.fs)) == (720, 250)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("PK\3\4", "not text"),
        (APPLE, "no column of samples"),
        ("0:00.597  215  N  0 0 0\n", "table of beats"),
        (table("", lambda i, x: f"{x},{-x}"), "--lead"),
        (table("", lambda i, x: "Jane Roe" if i == 99 else f"{x}"), "line 100"),
        (table("t,ecg\n", lambda i, x: f"{i / 250},{x}") + "2.8\n3,0\n", "line 722.*truncated"),
    ],
    ids=range(7),
)
def test_refusals_name_the_cause_and_not_the_patient(tmp_path, text, cause):
    with pytest.raises(EcgjaxError, match=f"r.csv.*{cause}") as error:
        read(tmp_path, text, fs=250)
    assert "Roe" not in str(error.value)
