"""Solutions on disk: a NumPy ``.npz`` of plain arrays and a JSON header, which holds the model's text. No pickle."""

from __future__ import annotations

import dataclasses
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ergodica.model.errors import ErgodicaError, Place, SolutionFileError
from ergodica.model.model import Model, Recipe
from ergodica.model.plan import assemble
from ergodica.model.storage import atomic_write
from ergodica.model.text import MAX_MODEL_BYTES
from ergodica.projection.basis import MAX_DEGREE
from ergodica.projection.chain import Rouwenhorst
from ergodica.projection.chebyshev import ChebyshevAxis, Polynomials
from ergodica.projection.domain import Domain
from ergodica.projection.expectation import GaussHermite, Monomial, SparseHermite
from ergodica.projection.frame import Frame
from ergodica.projection.generator import Ito
from ergodica.projection.space import Approximation, Space
from ergodica.projection.spline import SplineAxis, Splines
from ergodica.projection.transform import TRANSFORMS

from .local import SWITCHES, LocalSolution, perturb
from .solution import Solution
from .version import __version__

FORMAT, VERSION = "ergodica solution", 1
_RULES = {
    "GaussHermite": GaussHermite,
    "Monomial": Monomial,
    "SparseHermite": SparseHermite,
    "Rouwenhorst": Rouwenhorst,
    "Ito": Ito,
}
Arrays = dict[str, np.ndarray]


def save(solution: Solution, path: str | os.PathLike[str]) -> None:
    arrays: dict[str, Any] = to_arrays(solution)
    try:
        with atomic_write(path) as file:
            np.savez(file, **arrays)
    except OSError as failure:
        raise SolutionFileError(
            f"cannot write the solution: {failure.strerror}. Choose another path.", Place(os.fspath(path), 0)
        ) from None


def load_solution(path: str | os.PathLike[str]) -> Solution:
    """Read a solution that ``Solution.save`` wrote. It needs no model file."""
    place = Place(os.fspath(path), 0)
    try:
        with open(path, "rb") as file, zipfile.ZipFile(file) as archive:
            _require(sum(member.file_size for member in archive.infolist()) <= max(1e8, 20 * os.path.getsize(path)))
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name)) for name in archive.namelist()
            }
            _require(archive.testzip() is None)
        return from_arrays(arrays)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as failure:
        raise SolutionFileError(f"cannot read the solution: {failure.strerror}. Check the path.", place) from None
    except SolutionFileError as failure:
        raise SolutionFileError(str(failure), place) from None
    except (
        OSError,
        EOFError,
        zipfile.BadZipFile,
        zlib.error,
        ErgodicaError,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        RuntimeError,
        MemoryError,
        ArithmeticError,
        SyntaxError,
    ):
        raise SolutionFileError(
            "this file is damaged, or is not an ergodica solution. Solve the model again and save it.", place
        ) from None


def to_arrays(solution: Solution) -> Arrays:
    model, arrays = solution.model, Arrays()
    header: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "ergodica": __version__,
        "model": dataclasses.asdict(model._recipe),
        "steady_state": dict(model.steady_state) if model._has_steady_state else None,
        "method": solution.method,
        "steps": solution.steps,
        "warnings": solution.warnings,
        "seconds": solution.seconds,
    }
    if isinstance(solution, LocalSolution):
        header["perturbation"] = {name: getattr(solution, name) for name in ("order", *SWITCHES)}
    else:
        header["projection"], arrays = _describe_projection(solution)
    return {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays}


def _describe_projection(solution: Solution) -> tuple[dict[str, Any], Arrays]:
    frame, functions, rule = solution._frame, solution._functions, solution._expectation
    assert isinstance(functions, Approximation)
    domain, space, model = frame.domain, functions.space, frame.model
    arrays = {
        "coefficients": functions.coefficients,
        "centre": domain.centre,
        "matrix": domain.matrix,
        "bounds": domain.bounds,
    }
    arrays["scales"] = frame.scales
    if domain.sample is not None:
        arrays["sample"] = domain.sample
    axes = None
    if isinstance(space, Polynomials):
        arrays["index"] = space.index
    else:
        axes = [
            {"order": a.order, "flat": a.flat} if isinstance(a, SplineAxis) else {"terms": a.size} for a in space.axes
        ]
        arrays |= {f"knots{i}": axis.knots for i, axis in enumerate(space.axes) if isinstance(axis, SplineAxis)}
    sizes = (
        {k: int(v) for k, v in rule.sizes.items()} if isinstance(rule.sizes, Mapping) else list(map(int, rule.sizes))
    )
    description = {
        "states": model.states,
        "state_transforms": domain.transforms,
        "functions": frame.plan.functions,
        "function_transforms": frame.transforms,
        "closed_forms": list(frame.plan.solved.items()),
        "expectation": [type(rule).__name__, sizes],
        "axes": axes,
        "cloud": domain.cloud,
    }
    return description, arrays


def from_arrays(arrays: Arrays) -> Solution:
    header = json.loads(arrays["header"].tobytes())
    _require(header["format"] == FORMAT and header["version"] >= 1)
    if header["version"] > VERSION:
        raise SolutionFileError(
            f"this solution has format {header['version']}, from a newer ergodica. Upgrade to read it."
        )
    model = _model(header["model"], header["steady_state"])
    solution = (
        perturb(model, **header["perturbation"])
        if "perturbation" in header
        else _projection(model, header["projection"], arrays)
    )
    solution.method, solution.steps, solution.seconds = (
        str(header["method"]),
        tuple(header["steps"]),
        float(header["seconds"]),
    )
    solution.warnings = list(header["warnings"])
    return solution


def _model(fields: dict[str, Any], steady_state: dict[str, float] | None) -> Model:
    _require(len(fields["text"]) <= MAX_MODEL_BYTES)
    places, unfolding = tuple(Place(*p) for p in fields["places"]), tuple(map(tuple, fields["unfolding"]))
    approximate = None if fields["approximate"] is None else tuple(fields["approximate"])
    model = Model(Recipe(**fields | {"places": places, "approximate": approximate, "unfolding": unfolding}))
    if steady_state is None:
        return model
    found = model.steady_state if model._has_steady_state else dict.fromkeys(steady_state, np.nan)
    same = np.allclose([found[name] for name in steady_state], list(steady_state.values()), 1e-9, 1e-12)
    return model if same else model.with_steady_state(steady_state)  # there are several, and the search has changed


def _projection(model: Model, fields: dict[str, Any], arrays: Arrays) -> Solution:
    d, structure = len(model.states), model._structure
    plan = assemble(structure, {name: int(equation) for name, equation in fields["closed_forms"]})
    m, transforms = len(plan.functions), (*fields["state_transforms"], *fields["function_transforms"])
    _require(
        tuple(fields["states"]) == model.states
        and tuple(fields["functions"]) == plan.functions
        and len(plan.residuals) == m
    )
    _require(len(transforms) == d + m and set(transforms) <= set(TRANSFORMS))
    _require(arrays["bounds"].shape == (d, 2))
    sample = _floats(arrays["sample"], d, arrays["sample"].shape[1]) if "sample" in arrays else None
    domain = Domain(
        transforms[:d],
        _floats(arrays["centre"], d),
        _floats(arrays["matrix"], d, d),
        arrays["bounds"].astype(float),
        sample,
        bool(fields["cloud"]),
    )
    space = _space(fields["axes"], arrays)
    _require(len(space.axes) == d and bool(np.isfinite(domain.box).all()))
    frame = Frame(
        model, plan, transforms[d:], domain, _floats(arrays["scales"], len(structure.system.constraints), 1 + 2 * d)
    )
    name, sizes = fields["expectation"]
    rule = _RULES[name](sizes) if isinstance(sizes, dict) else _RULES[name](*sizes)
    solution = Solution(frame, Approximation(space, _floats(arrays["coefficients"], space.size, m)), rule, "")
    solution._variables(domain.states(np.zeros((d, 1))))  # a plan that does not fit the model fails here, not later
    return solution


def _space(axes: list[dict[str, Any]] | None, arrays: Arrays) -> Space:
    if axes is None:
        index = arrays["index"]
        _require(index.ndim == 2 and len(index) > 0 and bool(((index >= 0) & (index < MAX_DEGREE)).all()))
        return Polynomials(index)
    built: list[ChebyshevAxis | SplineAxis] = []
    for i, axis in enumerate(axes):
        if "terms" in axis:
            _require(axis["terms"] in range(1, MAX_DEGREE + 1))
            built.append(ChebyshevAxis(int(axis["terms"])))
        else:
            knots = _floats(arrays[f"knots{i}"], len(arrays[f"knots{i}"]))
            _require(axis["order"] in (2, 4) and len(knots) > 1 and bool((np.diff(knots) > 0).all()))
            built.append(SplineAxis(knots, int(axis["order"]), bool(axis["flat"])))
    return Splines(built)


def _floats(array: np.ndarray, *shape: int) -> np.ndarray:
    _require(array.shape == shape and bool(np.isfinite(array).all()))
    return np.ascontiguousarray(array, float)


def _require(condition: bool) -> None:
    """The kernels trust their inputs, so nothing unchecked may reach them."""
    if not condition:
        raise ValueError("inconsistent contents")
