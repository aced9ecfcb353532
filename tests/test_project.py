"""The layers, and the examples in the docs."""

import ast
import re
from pathlib import Path

import pytest

import ergodica as eg
from ergodica.cli import main

ROOT = Path(__file__).parent.parent
LAYERS = ["model", "perturbation", "projection", "simulate"]


@pytest.mark.parametrize("layer", LAYERS)
def test_each_layer_imports_only_from_those_above_it(layer):
    allowed = tuple(f"ergodica.{name}" for name in LAYERS[: LAYERS.index(layer)])
    for path in (ROOT / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom | ast.Import):
                names = (
                    [node.module or ""] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                )
                assert getattr(node, "level", 0) < 2, path
                assert all(name.startswith(allowed) for name in names if name.startswith("ergodica")), path


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda path: path.name
)
def test_the_examples_run_and_the_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for name, block in re.findall(r"Save this as `([\w.]+)`:\s*```dynare\n(.*?)```", text, re.S):
        Path(name).write_text(block)
    for block in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(block, names)
    for block in re.findall(r"```dynare\n(.*?)```", text, re.S):
        assert eg.solve(eg.parse(block), tol=1e-3).accuracy().max <= 1e-3
    assert all((page.parent / link).exists() for link in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", text))


def test_the_commands_of_the_tutorial_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / "tutorial.md").read_text()
    Path("storage.mod").write_text(re.search(r"```dynare\n(.*?)```", text, re.S)[1])
    for line in re.findall(r"^ergodica (.*)$", text, re.M):
        briefly = ["--method", "linear", "--time-limit", "0.2"] * line.startswith("compare")
        assert main(line.split() + briefly) == 0
    assert re.search(r"storage: 1[78]", capsys.readouterr().out)
    assert all(Path(name).stat().st_size for name in ("storage.png", "methods.png", "storage-sweep/results.csv"))


def test_the_api_page_lists_the_public_names_and_no_others():
    listed = set(re.findall(r"^\| `([\w.]+)", (ROOT / "docs" / "api.md").read_text(), re.M))
    assert listed == {*eg.__all__, *(f"simulate.{name}" for name in eg.simulate.__all__)} - {"simulate", "__version__"}
