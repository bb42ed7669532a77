"""Trains the QRS detector's networks and puts their weights in the package. See docs/qrs.md.

python -m tools.detector [lead] [fusion]
"""

import argparse
import shutil
from pathlib import Path

import numpy as np

import ecgjax
from ecgjax import runtime
from ecgjax.qrs import candidates, events, evidence, perceptron
from ecgjax.qrs.envelope import chunks
from ecgjax.qrs.quality import as_ranges, chunk_stretches
from tools.detector import scenes

SCENES = {"lead": 9_000, "fusion": 9_000}


def examples(network: str, material: scenes.Material) -> dict[str, np.ndarray]:
    """The "fusion" network's are made with the weights of "lead", from other scenes."""
    features, labels = [], []
    for number in range(SCENES[network]):
        rng = np.random.default_rng([list(SCENES).index(network), number])
        count = 1 if network == "lead" else rng.choice([1, 2, 4], p=[0.5, 0.42, 0.08])
        scene = scenes.scene(rng, material, count)
        leads = [(x, as_ranges(chunk_stretches(x))) for x in next(chunks(scene.recording))]
        found: candidates.Candidates | events.Events
        if network == "lead":
            found = candidates.find(*leads[0])
        else:
            found = events.events([evidence.weigh(*lead) for lead in leads])
        label = scenes.labels(scene, found.times)
        features.append(found.features[label != scenes.LEFT_OUT])
        labels.append(label[label != scenes.LEFT_OUT])
    return {"signal": np.concatenate(features), "label": np.concatenate(labels)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=list(SCENES))
    parser.add_argument("--workdir", type=Path, default=Path("runs/detector"))
    parser.add_argument("--without", nargs="+", default=(), help="records to keep for validation")
    args = parser.parse_args()
    runtime.configure()
    config = ecgjax.load_config(Path(__file__).with_name("config.py"))
    material = scenes.material(args.without)
    for network in args.networks:
        run = args.workdir / network
        ecgjax.train(config, run, data=examples(network, material))
        shutil.copyfile(run / "model" / "weights.npz", perceptron.WEIGHTS / f"{network}.npz")


if __name__ == "__main__":
    main()
