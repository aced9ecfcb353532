"""Get a model from a file, from the gallery or from a string."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from pathlib import Path

from ergodica.model.errors import ErgodicaWarning, ModelError, OptionError, Place, suggest
from ergodica.model.model import Model, Recipe
from ergodica.model.text import MAX_MODEL_BYTES, normalise, read_text

GALLERY = Path(__file__).with_name("gallery")


def gallery() -> dict[str, str]:
    """The name and the description of each model that comes with ergodica."""
    return {path.stem: read_text(path).partition("\n")[0].lstrip("/ ") for path in sorted(GALLERY.glob("*.mod"))}


def locate(source: str | os.PathLike[str]) -> Path:
    """A file that exists wins over a gallery name."""
    name = os.fspath(source)
    if "\n" in name or ";" in name:
        raise OptionError("eg.load takes a path or a gallery name. For the text of a model use eg.parse.")
    for path in (name, f"{name}.mod"):
        if os.path.exists(path) and not os.path.isdir(path):
            return Path(path)
    if name in (known := [path.stem for path in GALLERY.glob("*.mod")]):
        return GALLERY / f"{name}.mod"
    advice = suggest(Path(name).stem, known).replace("mean", "mean the gallery model")
    raise ModelError(f"no such file or gallery model.{advice} 'ergodica models' lists the gallery.", Place(name, 0))


def load(source: str | os.PathLike[str], *, params: Mapping[str, float] | None = None) -> Model:
    """Read a Dynare ``.mod`` file, or a gallery model by name. ``params`` replace the file's values."""
    if not isinstance(source, str | os.PathLike):
        raise OptionError(f"eg.load takes a path or a gallery name, not {source!r:.60}.")
    path = locate(source)
    return _build(read_text(path), path.name if path.parent == GALLERY else str(path), params)


def parse(text: str, *, params: Mapping[str, float] | None = None) -> Model:
    """Read a model from a string in Dynare's language."""
    if not isinstance(text, str) or len(text) > MAX_MODEL_BYTES:
        raise ModelError(f"eg.parse takes a string of at most {MAX_MODEL_BYTES} characters. For a file use eg.load.")
    return _build(normalise(text), "<model>", params)


def _build(text: str, name: str, params: Mapping[str, float] | None) -> Model:
    model = Model(Recipe(text, tuple(Place(name, line) for line in range(1, text.count("\n") + 2)), name, params or {}))
    for message in model._blueprint.file.warnings:
        warnings.warn(message, ErgodicaWarning, stacklevel=3)
    return model
