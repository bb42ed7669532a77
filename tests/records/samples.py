"""Writes one signal in each device's layout."""

import io
import json
import struct

import numpy as np
import scipy.io

from ecgjax import records

MICROVOLTS = np.random.default_rng(0).normal(0, 300, 600).round().astype(int)
MILLIVOLTS = MICROVOLTS / 1000
ADC = MICROVOLTS // 10 + 512


def opened(path, content, **options):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return records.open_recording(path, **options)


def whole(recording):
    return recording.read(0, recording.length)[:, 0]


def rows(row, values=MILLIVOLTS):
    return "".join(row(i, value) + "\n" for i, value in enumerate(values))


def npz(variables):
    np.savez_compressed(file := io.BytesIO(), **variables)
    return file.getvalue()


def mat(variables, version):
    form = "4" if version == "4" else "5"
    scipy.io.savemat(file := io.BytesIO(), variables, format=form, do_compression=version == "7")
    return file.getvalue()


def bitalino(sensors, **changes):
    labels = [f"A{i + 1}" for i in range(len(sensors))]
    return {
        "device": "bitalino_rev",
        "sampling rate": 100,
        "sensor": sensors,
        "label": labels,
        "column": ["nSeq", "I1", "I2", "O1", "O2", *labels],
        "resolution": [4, 1, 1, 1, 1] + [10] * len(sensors),
    } | changes


def opensignals(devices, row, values=ADC):
    described = json.dumps({f"20:16:00:00:00:0{i}": each for i, each in enumerate(devices)})
    return f"# OpenSignals Text File Format\n# {described}\n# EndOfHeader\n" + rows(row, values)


def labchart(row, titles="Pulse\tECG", ranges="10.000 V\t2.000 mV", more="", interval="0.004 s"):
    return (
        f"Interval=\t{interval}\nExcelDateTime=\t4.38e+04\t1/2/2020 10:00:00.000\n"
        f"TimeFormat=\tStartOfBlock\nDateFormat=\t\nChannelTitle=\t{titles}\nRange=\t{ranges}\n"
    ) + (more + rows(row))


def biopac(heading, row, channels="RSP100C\nVolts\nECG (.05 - 35 Hz)\nmV", interval="4"):
    count = len(channels.split("\n")) // 2
    top = f"C:\\Jane Roe.acq\n{interval} msec/sample\n{count} channels\n{channels}\n"
    return top + heading + rows(row)


def openbci(heading, row):
    return f"%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz\n{heading}" + rows(row, MICROVOLTS)


def withings(*signals):
    lines = (
        f'2020-01-02T10:00:00+01:00,Electrocardiogram,300,2,1,"{",".join(map(str, x))}",,Roe,\n'
        for x in signals
    )
    return "date,type,frequency,duration,wearposition,signal,doctor,name,checkup\n" + "".join(lines)


def atc(**leads):
    """Blocks by name, in units of 500 nV at 300 Hz."""
    blocks = {"info": bytes(264), "fmt": struct.pack("<B2HBH", 1, 300, 500, 46, 0)}
    blocks |= {name: values.astype("<i2").tobytes() for name, values in leads.items()}
    parts = (k.ljust(4).encode() + struct.pack("<I", len(v)) + v for k, v in blocks.items())
    return b"ALIVE\0\0\0\4\0\0\0" + b"".join(part + struct.pack("<I", sum(part)) for part in parts)


TWELVE = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")


def twelve_leads(seed=0, length=600):
    """[length, 12] in mV, from the potentials of three limbs and six chest electrodes."""
    right, left, foot, *chest = np.random.default_rng(seed).normal(0, 0.2, (9, length))
    augmented = [right - (left + foot) / 2, left - (right + foot) / 2, foot - (right + left) / 2]
    return np.stack([left - right, foot - right, foot - left, *augmented, *chest], axis=1)


def write_wfdb(path, signal=None, leads=("II",), comments=(), fs=100):
    signal = twelve_leads()[:, : len(leads)] if signal is None else signal
    path.parent.mkdir(parents=True, exist_ok=True)
    (1000 * signal).round().astype("<i2").tofile(f"{path}.dat")
    lines = [f"{path.name} {len(leads)} {fs} {len(signal)}"]
    lines += [f"{path.name}.dat 16 1000/mV 16 0 0 0 0 {lead}" for lead in leads]
    path.with_name(f"{path.name}.hea").write_text("\n".join([*lines, *comments, ""]))
