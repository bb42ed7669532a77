import ast
import dataclasses
import graphlib
from pathlib import Path

import ecgjax
from ecgjax.config.fields import Settings
from tests.support import ROOT, finish, start

# Each may import only from those before it.
FLOW = [
    *("errors", "losses", "runtime", "system", "config", "kernels", "models", "network"),
    *("parallel", "records", "qrs", "dsp", "synthesis", "datasets", "training", "evaluation"),
    *("inference", "exporting", "reports", "annotator", "runs", "sweeps", "costs", "jobs", "cli"),
    "__main__",
]


def imports():
    """The modules of the package that each one imports, at its top or inside a function."""
    package = Path(ecgjax.__file__).parent
    paths = {
        ".".join(path.relative_to(package).with_suffix("").parts).removesuffix(".__init__"): path
        for path in package.rglob("*.py")
    }
    # A wheel carries the recipes inside the package.
    paths = {m: path for m, path in paths.items() if m.split(".")[0] not in ("configs", "__init__")}

    def imported(path):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom | ast.Import):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    top, _, name = (prefix + alias.name).partition(".")
                    if top == "ecgjax":
                        yield name if name in paths else name.rpartition(".")[0]

    return {module: set(imported(path)) & set(paths) for module, path in paths.items()}


def test_nothing_imports_against_the_flow():
    def place(module):
        return FLOW.index(module.split(".")[0])

    for module, imported in imports().items():
        assert [other for other in imported if place(other) > place(module)] == [], module


def test_no_modules_import_each_other():
    graph = imports()
    assert "training.steps" in graph["training.trainer"]
    graphlib.TopologicalSorter(graph).prepare()  # Its error names the cycle.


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
