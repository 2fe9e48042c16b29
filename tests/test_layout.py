"""The package's layers, and its public names."""

import ast
import doctest
import inspect
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT

import hudls_cli

LAYERS = [
    "cli",
    "batch",
    "steps",
    "results",
    "plots",
    "studies",
    "analysis",
    "segment",
    "theory",
    "measure",
    "calibration",
    "simulation",
    "formats",
    "data",
    "geometry",
    "base",
]
FUNCTIONS = [getattr(hudls_cli, name) for name in hudls_cli.__all__]
FUNCTIONS = [hudls_cli, hudls_cli.Mixture.of, *filter(inspect.isfunction, FUNCTIONS)]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_no_import_points_upward():
    package = ROOT / "hudls_cli"
    assert {path.name for path in package.iterdir() if (path / "__init__.py").exists()} == set(LAYERS)
    for path in set(package.rglob("*.py")) - {package / "__init__.py", package / "__main__.py"}:
        own = path.relative_to(package).parts[0]
        above = LAYERS[: LAYERS.index(own)] if own in LAYERS else LAYERS
        for first, *rest in imports(path):
            assert first != "hudls_cli" or rest[0] in set(LAYERS) - set(above), (path, rest)
            if path.name == "presented.py":
                continue  # It names matplotlib's type, for those who check theirs.
            assert {"click": "cli", "matplotlib": "plots"}.get(first, own) == own, (path, first)


@pytest.mark.usefixtures("said")
@pytest.mark.parametrize("public", FUNCTIONS, ids=lambda public: public.__name__)
def test_each_public_function_has_an_example_that_holds(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {
        "hudls": hudls_cli,
        "np": np,
        "Path": Path,
        "Mixture": hudls_cli.Mixture,
        "simulate": hudls_cli.simulate,
    }
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(public), names, public.__name__, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed
