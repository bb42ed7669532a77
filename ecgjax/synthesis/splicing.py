"""Takes a real signal apart into P waves and QRS-T complexes, and joins them to a new rhythm.

The pieces are added, so an early P wave lands on the T wave before it, as it does in life.
"""

import numpy as np
import scipy

from ecgjax.synthesis import noise, rhythms

_QRS_ONSET_SECONDS = 0.07
_P_SECONDS = 0.21
_FADE_SECONDS = 0.05


def _ectopic_p_wave(rng: np.random.Generator, sinus: np.ndarray) -> np.ndarray:
    """The mean sinus P wave, moved, scaled or turned over, and bent."""
    time = np.linspace(0, 1, len(sinus))
    moved = np.interp(time - rng.uniform(-0.1, 0.25), time, sinus, left=0, right=0)
    around = (time - rng.uniform(0.35, 0.8)) / rng.uniform(0.08, 0.14)
    bend = np.exp(-(around**2) / 2) * (rng.normal(0, 0.4) + rng.normal(0, 0.6) * around)
    return (rng.uniform(-0.9, 1.1) * moved + np.abs(sinus).max() * bend) * np.sin(
        np.pi * time
    ) ** 0.5


def splice(
    rng: np.random.Generator,
    lead: np.ndarray,
    fs: float,
    peaks: np.ndarray,
    kind: np.ndarray,
    score: rhythms.Score,
) -> tuple[np.ndarray, np.ndarray]:
    """The signal that `score` describes and its R peaks, from `lead` with beats of `kind`."""
    onset, p_length, fade = (round(s * fs) for s in (_QRS_ONSET_SECONDS, _P_SECONDS, _FADE_SECONDS))
    margin = round(fs)
    lead, starts = np.pad(lead, margin, mode="edge"), peaks + margin - onset
    # Only a sinus beat well clear of the T wave before it has a P wave that can be lifted out.
    has_p = (kind == "N") & (np.diff(starts, prepend=0) > 0.52 * fs)
    p_starts = starts - has_p * p_length
    joints = np.unique(np.concatenate([starts, p_starts]))
    level = scipy.ndimage.uniform_filter1d(lead, 3)[joints]
    flat = lead - np.interp(np.arange(len(lead)), joints, level)  # Zero at every joint.
    p_waves = flat[starts[:, None] + np.arange(-p_length, 0)] * has_p[:, None]
    sinus = np.median(p_waves[has_p], axis=0) if has_p.any() else np.zeros(p_length)
    foci = [_ectopic_p_wave(rng, sinus) for _ in range(rhythms.FOCI)]
    # What is left of a P wave without its shape is this beat's own noise, which is kept.
    shapes = np.stack([*foci, np.zeros(p_length), sinus])  # NO_P and SINUS_P index from the end.
    p_waves += (shapes[score.p_wave] - sinus) * has_p[:, None]
    p_waves += ((score.p_gain - 1) * (has_p & (score.p_wave == rhythms.SINUS_P)))[:, None] * sinus

    source = np.arange(len(peaks))
    made_v = (score.kind == "V") & (kind != "V")
    if made_v.any():
        source[made_v] = rng.choice(np.flatnonzero(kind == "V"), made_v.sum())
    ends = np.append(p_starts[1:], starts[-1] + margin // 2)
    new = margin + np.round((np.cumsum(score.interval) - score.interval[0]) * fs).astype(int)
    out = np.zeros(new[-1] + margin)
    taper = np.linspace(1, 0, fade)
    # The earlier an S beat, the less the ventricles have filled, and the more its size differs.
    early = np.log(score.sinus / score.interval).clip(0, 0.7) * (score.kind == "S") * (kind == "N")
    gains = np.exp(early * rng.normal(rng.normal(-0.1, 0.25), 0.1, len(kind)))
    rooms = np.diff(new, append=len(out))
    for at, room, i, p_wave, gain in zip(new, rooms, source, p_waves, gains, strict=True):
        piece = gain * flat[starts[i] : ends[i]]
        if len(piece) > room + fade:
            piece = np.concatenate([piece[:room], piece[room : room + fade] * taper])
        piece = piece[: len(out) - at]
        out[at : at + len(piece)] += piece
        out[at - p_length : at] += p_wave
    fibrillating = np.interp(np.arange(len(out)), new, score.fibrillating)
    waves = noise.band(rng, len(out), fs, 4, 9) * np.abs(sinus).max() * rng.uniform(0.05, 0.4)
    return out + fibrillating * waves, new + onset
