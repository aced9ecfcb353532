"""Solutions on disk: a NumPy ``.npz`` of plain arrays and a JSON header, which holds the model's text. No pickle."""

import json
import os
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from ergodica.auto.expansion import SWITCHES, local_result
from ergodica.auto.result import Caveat, Result
from ergodica.base.arrays import floats, require
from ergodica.base.errors import Place, SolutionFileError
from ergodica.base.resources import single_threaded_blas
from ergodica.base.storage import atomic_write
from ergodica.base.text import MAX_MODEL_BYTES
from ergodica.model.calibrated import CalibratedModel, Recipe
from ergodica.model.equations.plan import assemble
from ergodica.projection.bases.space import Approximation, Space, Stored
from ergodica.projection.domains.box import Domain
from ergodica.projection.domains.ergodic_set import ErgodicSet
from ergodica.projection.domains.transform import TRANSFORMS
from ergodica.projection.equations import form_of
from ergodica.projection.expectations.rule import Expectation
from ergodica.projection.method import Method
from ergodica.projection.policy import Projection
from ergodica.simulate.rules import TaylorPolicy

from .version import __version__

FORMAT, VERSION = "ergodica solution", 1
Arrays = dict[str, np.ndarray]
T = TypeVar("T")


def save(result: Result, path: str | os.PathLike[str]) -> None:
    arrays: dict[str, Any] = to_arrays(result)
    try:
        with atomic_write(path) as file:
            np.savez(file, **arrays)
    except OSError as failure:
        raise SolutionFileError(
            f"cannot write the solution: {failure.strerror}. Choose another path.", Place(os.fspath(path), 0)
        ) from None


def to_arrays(result: Result) -> Arrays:
    policy, model, arrays = result.policy, result.policy.model, Arrays()
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION, "ergodica": __version__}
    header["model"] = model.recipe.stored()
    header["steady_state"] = dict(zip(model.variables, model.rest.tolist())) if model.has_steady_state else None
    header |= {name: getattr(result, name) for name in ("method", "steps", "warnings", "seconds")}
    header["caveats"] = sorted(kind.name for kind in result.caveats)
    if isinstance(policy, TaylorPolicy):
        header["perturbation"] = policy.options
    elif isinstance(policy, Projection):
        header["projection"], arrays = _described(policy)
    return {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays}


def _described(policy: Projection) -> Stored:
    form, domain, rule, (fields, arrays) = policy.form, policy.domain, policy.expectation, policy.space.stored()
    arrays |= {"coefficients": policy.functions.coefficients, "scales": form.scales}
    arrays |= {name: x for name in ("centre", "matrix", "bounds", "sample") if (x := getattr(domain, name)) is not None}
    sizes = (
        {k: int(v) for k, v in rule.sizes.items()} if isinstance(rule.sizes, Mapping) else list(map(int, rule.sizes))
    )
    fields |= {"states": form.model.states, "state_transforms": domain.transforms, "cloud": not domain.fills_cube}
    fields |= {"functions": form.plan.functions, "function_transforms": form.transforms}
    return fields | {
        "closed_forms": list(form.plan.solved.items()),
        "expectation": [type(rule).__name__, sizes],
    }, arrays


def restore(arrays: Arrays) -> Result:
    header = json.loads(arrays["header"].tobytes())
    require(header["format"] == FORMAT and header["version"] >= 1)
    if (version := header["version"]) > VERSION:
        raise SolutionFileError(f"this solution has format {version}, from a newer ergodica. Upgrade to read it.")
    model = _model(header["model"], header["steady_state"])
    if "perturbation" in header:
        with single_threaded_blas(), np.errstate(all="ignore"):
            policy = local_result(model, dict.fromkeys(SWITCHES, False) | header["perturbation"]).policy
    else:
        policy = _projection(model, header["projection"], arrays)
    notes = tuple(header["steps"]), list(header["warnings"]), {Caveat[name] for name in header.get("caveats", ())}
    return Result(policy, str(header["method"]), *notes, float(header["seconds"]))


def _model(fields: dict[str, Any], steady_state: dict[str, float] | None) -> CalibratedModel:
    require(len(fields["text"]) <= MAX_MODEL_BYTES)
    places, kinks = tuple(Place(*p) for p in fields["places"]), tuple(map(tuple, fields.pop("unfolding")))
    approximate = None if fields["approximate"] is None else tuple(fields["approximate"])
    fields.update(places=places, approximate=approximate, constrained_kinks=kinks)
    model = CalibratedModel(Recipe(**fields))
    if steady_state is None:
        return model
    found = dict(zip(model.variables, model.rest)) if model.has_steady_state else dict.fromkeys(steady_state, np.nan)
    same = np.allclose([found[name] for name in steady_state], list(steady_state.values()), 1e-9, 1e-12)
    return model if same else model.remade(guess=steady_state)  # there are several, and the search has changed


def _projection(model: CalibratedModel, fields: dict[str, Any], arrays: Arrays) -> Projection:
    d, structure = len(model.states), model.structure
    plan = assemble(structure, {name: int(equation) for name, equation in fields["closed_forms"]})
    m, transforms = len(plan.functions), (*fields["state_transforms"], *fields["function_transforms"])
    require(
        (tuple(fields["states"]), tuple(fields["functions"]), m) == (model.states, plan.functions, len(plan.residuals))
    )
    require(len(transforms) == d + m and set(transforms) <= set(TRANSFORMS) and arrays["bounds"].shape == (d, 2))
    sample = floats(arrays["sample"], d, arrays["sample"].shape[1]) if "sample" in arrays else None
    place = floats(arrays["centre"], d), floats(arrays["matrix"], d, d), arrays["bounds"].astype(float), sample
    domain = (ErgodicSet if fields["cloud"] else Domain)(transforms[:d], *place)
    family = fields.get("space") or ("Polynomials" if fields["axes"] is None else "Splines")
    space = _kinds(Space)[family].restored(fields, arrays)
    require(len(space.axes) == d and bool(np.isfinite(domain.box).all()))
    scales, (name, sizes) = (
        floats(arrays["scales"], len(structure.system.constraints), 1 + 2 * d),
        fields["expectation"],
    )
    method = Method(space, _kinds(Expectation)[name](*[sizes] if isinstance(sizes, dict) else sizes))
    functions = Approximation(space, floats(arrays["coefficients"], space.size, m))
    policy = Projection(form_of(model)(model, plan, transforms[d:], domain, scales), functions, method)
    policy.variables(domain.states(np.zeros((d, 1))))  # a plan that does not fit the model fails here, not later
    return policy


def _kinds(base: type[T]) -> dict[str, type[T]]:
    return {name: kind for sub in base.__subclasses__() for name, kind in ({sub.__name__: sub} | _kinds(sub)).items()}
