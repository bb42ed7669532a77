import ast
import dataclasses
from pathlib import Path

import ecgjax
from ecgjax.config.fields import Settings
from tests.support import ROOT, finish, start

# Each may import only from those before it.
FLOW = [
    *("errors", "losses", "runtime", "system", "config", "models", "records", "dsp", "synthesis"),
    *("datasets", "training", "evaluation", "inference", "exporting", "reports", "runs", "jobs"),
    *("cli", "__main__"),
]


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = ((prefix + alias.name).split(".") for alias in node.names)
            yield from (n[1] for n in names if n[0] == "ecgjax" and set(n[1:2]) & set(FLOW))


def test_nothing_imports_against_the_flow():
    package = Path(ecgjax.__file__).parent
    recipes = set(package.glob("configs/**/*.py"))  # A wheel carries them inside the package.
    for path in set(package.rglob("*.py")) - recipes - {package / "__init__.py"}:
        own = path.relative_to(package).parts[0].removesuffix(".py")
        later = [part for part in imported_parts(path) if FLOW.index(part) > FLOW.index(own)]
        assert not later, path


def test_import_and_help_load_neither_jax_nor_tfds():
    script = (
        "import contextlib, sys, ecgjax.cli\n"
        "with contextlib.suppress(SystemExit): ecgjax.cli.main(['--help'])\n"
        "print({'jax', 'tensorflow_datasets', 'scipy'} & set(sys.modules))"
    )
    output = finish(start("-c", script))
    assert "annotate" in output
    assert output.endswith("set()\n")


def test_every_config_field_is_documented():
    page = (ROOT / "docs" / "configs.md").read_text("utf-8")
    for section, fields in dataclasses.asdict(Settings()).items():
        names = [f"{section}.{f}" for f in fields] if isinstance(fields, dict) else [section]
        assert [name for name in names if f"`{name}`" not in page] == []
