"""Trains a config: python main.py --config=configs/cnn_focal.py[:quick] [--workdir=DIR]."""

import sys

from absl import app

from ecgjax import cli

if __name__ == "__main__":
    # `ecgjax train` parses the flags, so that the two commands cannot drift apart.
    app.run(lambda _: cli.main(["train", *sys.argv[1:]]), argv=sys.argv[:1])
