"""Flags that several commands share."""

import argparse
from typing import Any


def add_config(parser: argparse.ArgumentParser, *, default: str | None = None) -> None:
    parser.add_argument(
        "--config",
        metavar="NAME_OR_PATH[:PRESET]",
        required=default is None,
        default=default,
        help="such as cnn_focal:quick; change any field with --config.train.epochs=3",
    )
    parser.set_defaults(overrides={})


def overrides(args: argparse.Namespace) -> dict[str, Any]:
    from ecgjax.config import loading

    return {field: loading.literal(value) for field, value in args.overrides.items()}


def load_config(args: argparse.Namespace) -> Any:
    from ecgjax.config import loading

    return loading.with_overrides(loading.load_config(args.config), overrides(args))


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def numbers(text: str) -> list[int]:
    return [int(number) for number in names(text)]


def add_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "run_dir", nargs="?", metavar="RUN_DIR", help="a finished run (default: the shipped model)"
    )


def add_selection(parser: argparse.ArgumentParser) -> None:
    add_run(parser)
    parser.add_argument("--split", help="test (the default), validation, train, all, ds1 or ds2")
    parser.add_argument(
        "--database", type=names, default=[], help="names or folders instead of the run's own"
    )
    parser.add_argument("--records", type=names, default=[], help="only these, as in 100,103")
