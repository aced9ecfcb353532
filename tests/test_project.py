"""The layers, and the examples in the docs."""

import ast
import configparser
import graphlib
import re
from pathlib import Path

import pytest

import ergodica as eg
from ergodica.cli import main

ROOT = Path(__file__).parent.parent
LAYERS = ["base", "model", "perturbation", "projection", "simulate", "ergodica"]
SOURCES = {
    ".".join(("ergodica", *path.relative_to(ROOT).with_suffix("").parts)).replace(
        "ergodica.", "", layer == "ergodica"
    ): path
    for layer in LAYERS
    for path in (ROOT / layer).rglob("*.py")
}


def imports(module):
    """Our own modules that it imports, anywhere in its text."""
    for node in ast.walk(ast.parse(SOURCES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in SOURCES)
        elif isinstance(node, ast.ImportFrom):
            origin = ".".join(filter(None, [module.rsplit(".", node.level)[0] * bool(node.level), node.module]))
            for name in (f"{origin}.{alias.name}" for alias in node.names):
                yield from [m for m in (name, f"{name}.__init__", origin, f"{origin}.__init__") if m in SOURCES][:1]


def test_each_layer_imports_only_from_those_above_it():
    level = {module: LAYERS.index(path.relative_to(ROOT).parts[0]) for module, path in SOURCES.items()}
    assert [(module, other) for module in SOURCES for other in imports(module) if level[other] > level[module]] == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: set(imports(module)) for module in SOURCES}
    assert "ergodica.solution" in graph["ergodica.local"]
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(SOURCES)


@pytest.mark.parametrize("layer", LAYERS)
def test_no_module_reaches_into_the_private_attributes_of_another(layer):
    of_libraries = {"_replace", "_asdict", "_fields", "_exit", "_cache", "_rebuild", "_reduce", "_locator_classes"}
    of_libraries.add("_compile_for_args")
    for path in (ROOT / layer).rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        uses = [node for node in nodes if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr)]
        own = {use.attr for use in uses if getattr(use.value, "id", "") == "self"}
        own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        assert {use.attr for use in uses} - own - of_libraries == set(), path


def test_every_folder_is_installed():
    packages = {module.removesuffix(".__init__") for module in SOURCES if module.endswith("__init__")}
    (setup := configparser.ConfigParser()).read(ROOT / "setup.cfg")
    assert set(setup["options"]["packages"].split()) == packages


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda path: path.name
)
@pytest.mark.slow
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


@pytest.mark.slow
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
