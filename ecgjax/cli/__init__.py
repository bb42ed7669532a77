"""The `ecgjax` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import importlib
import logging
import runpy
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from ecgjax import __version__, runtime
from ecgjax.errors import EcgjaxError, unknown

COMMANDS = (
    "train",
    "prepare",
    "evaluate",
    "sweep",
    "compare",
    "compile",
    "lr-find",
    "explain",
    "predict",
    "annotate",
    "score",
    "export",
    "simulate",
)
_OVERRIDE = "--config."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise EcgjaxError(f"{message}. See `{self.prog} --help`.")


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    parser = _Parser(prog="ecgjax", description="Train, evaluate and apply ECG classifiers.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f"ecgjax.cli.{name.replace('-', '_')}")
        summary = module.__doc__
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command)
        command.add_argument(
            "--plugin",
            metavar="FILE.py",
            action="append",
            default=[],
            help="run this file first, so that it can register its own models or filters",
        )
        command.set_defaults(run=module.run)
    return parser, commands.choices


def _take_overrides(words: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Separates `--config.a.b=VALUE` and `--config.a.b VALUE` from the other words."""
    others, overrides, remaining = [], {}, iter(words)
    for word in remaining:
        if not word.startswith(_OVERRIDE):
            others.append(word)
            continue
        field, equals, value = word.removeprefix(_OVERRIDE).partition("=")
        if not equals and (value := next(remaining, "--")).startswith("--"):
            raise EcgjaxError(f"{word} needs a value, as in {word}=1.")
        overrides[field] = value
    return others, overrides


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser, commands = _parsers()
    words, overrides = _take_overrides(words or ["--help"])
    if words and not words[0].startswith("-") and words[0] not in commands:
        raise unknown("command", words[0], commands)
    args, strange = parser.parse_known_args(words)
    if strange:
        flags = [flag for action in commands[words[0]]._actions for flag in action.option_strings]
        raise unknown("argument", strange[0].split("=")[0], flags)
    if overrides and "overrides" not in args:
        raise EcgjaxError(f"`ecgjax {words[0]}` takes no {_OVERRIDE}* flags.")
    args.overrides = overrides
    return args


def _show_logs() -> None:
    """Progress and results go to standard output, and warnings to standard error."""
    results, warnings = logging.StreamHandler(sys.stdout), logging.StreamHandler(sys.stderr)
    results.addFilter(lambda record: record.levelno < logging.WARNING)
    warnings.setLevel(logging.WARNING)
    log = logging.getLogger("ecgjax")
    log.handlers, log.propagate = [results, warnings], False
    log.setLevel(logging.INFO)
    logging.getLogger().setLevel(logging.WARNING)
    logging.getLogger("absl").setLevel(logging.ERROR)


def _tune_process() -> None:
    from ecgjax.system import compile_cache, environment

    runtime.configure(environment.compile_cache())
    compile_cache.repair()


def main(argv: Sequence[str] | None = None) -> int:
    _show_logs()
    try:
        args = _parse(sys.argv[1:] if argv is None else argv)
        _tune_process()
        for plugin in args.plugin:
            runpy.run_path(plugin)
        return args.run(args)
    except (EcgjaxError, OSError) as error:
        print(f"ecgjax: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt as stop:
        print(f"ecgjax: {str(stop) or 'Interrupted.'}", file=sys.stderr)
        return 128 + getattr(stop, "signal_number", signal.SIGINT)
