"""Writes a saved model as ONNX and StableHLO, to run without ecgjax."""

from collections.abc import Sequence

from etils import epath

from ecgjax.errors import EcgjaxError
from ecgjax.exporting.formats import FORMATS, convert, describe
from ecgjax.inference.saved_model import load_model
from ecgjax.system import files


def export(
    run: files.PathLike | None = None,
    out: files.PathLike | None = None,
    *,
    formats: Sequence[str] = ("onnx", "stablehlo"),
) -> epath.Path:
    """Writes model.onnx, model.stablehlo and preprocessing.json, which run without ecgjax.

    Args:
        run: A run directory; by default, the shipped model.
        out: The folder; by default `export` in the run directory or, for the shipped model, in
            the current one. Other files in it are kept.
        formats: "onnx", "stablehlo" or both.

    Returns:
        The folder.

    Example:
        >>> import ecgjax
        >>> folder = ecgjax.export(formats=["stablehlo"])
        >>> sorted(path.name for path in folder.iterdir())
        ['model.stablehlo', 'preprocessing.json']
    """
    if not formats:
        raise EcgjaxError(f"No format to export to. Name one or more of: {', '.join(FORMATS)}.")
    model = load_model(run)
    # All are made before any is written, so that a failure leaves an earlier export whole.
    contents = convert(model, [formats] if isinstance(formats, str) else formats)
    folder = epath.Path(run or ".") / "export" if out is None else epath.Path(out)
    for name, content in contents.items():
        files.write_bytes(folder / name, content)
    files.write_json(folder / "preprocessing.json", describe(model, list(contents)))
    return folder
