"""Each kind of global policy as JSON fields and plain arrays, and back. What is read is checked, not trusted."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from ergodica.base.arrays import Array, floats, require
from ergodica.model.calibrated import CalibratedModel
from ergodica.model.equations.plan import Plan, assemble
from ergodica.projection.bases.space import Approximation, Space, Stored
from ergodica.projection.domains.box import Domain
from ergodica.projection.domains.ergodic_set import ErgodicSet
from ergodica.projection.domains.transform import TRANSFORMS
from ergodica.projection.equations import form_of
from ergodica.projection.equations.expectations import InExpectations, separation_of
from ergodica.projection.equations.form import Form
from ergodica.projection.expectations.rule import Expectation
from ergodica.projection.expectations.split import SplitRule
from ergodica.projection.implicit.policy import ImplicitPolicy
from ergodica.projection.implicit.today import Today
from ergodica.projection.method import Method
from ergodica.projection.policy import Projection

Arrays = dict[str, np.ndarray]
Fields = dict[str, Any]
T = TypeVar("T")
_PROBES = 8  # states at which a policy in expectations is kept too, to show that it is read as it was written


def describe_projection(policy: Projection) -> Stored:
    rule, (fields, arrays) = policy.expectation, _describe_form(policy.form)
    sizes = (
        {k: int(v) for k, v in rule.sizes.items()} if isinstance(rule.sizes, Mapping) else list(map(int, rule.sizes))
    )
    own, numbers = _describe_functions(policy.functions)
    return own | fields | {"expectation": [type(rule).__name__, sizes]}, numbers | arrays


def restore_projection(model: CalibratedModel, fields: Fields, arrays: Arrays) -> Projection:
    form, (name, sizes) = form_of(model)(*_restore_form(model, fields, arrays)), fields["expectation"]
    functions = _restore_functions(fields, arrays, len(model.states), len(form.transforms))
    method = Method(functions.space, _kinds(Expectation)[name](*[sizes] if isinstance(sizes, dict) else sizes))
    policy = Projection(form, functions, method)
    policy.variables(form.domain.states(np.zeros((len(model.states), 1))))  # a plan that does not fit fails here
    return policy


def describe_implicit(policy: ImplicitPolicy) -> Stored:
    form, today, (fields, arrays) = policy.form, policy.functions, _describe_form(policy.form)
    ahead = {"transforms": form.ahead.transforms, "kind": type(form.ahead).__name__}, _describe_domain(form.ahead)
    parts = {
        "ahead": ahead,
        "means": _describe_functions(today.expectations),
        "guess": _describe_functions(today.guess),
    }
    for part, (own, numbers) in parts.items():
        fields[part] = own
        arrays |= {f"{part} {name}": x for name, x in numbers.items()}
    fields |= {"signs": form.signs, "orientation": today.orientation, "rule": list(map(int, policy.expectation.sizes))}
    probes = form.domain.even_points()[:, :_PROBES]
    return fields, arrays | {"probes": probes, "probed": policy.functions_at(probes)}


def restore_implicit(model: CalibratedModel, fields: Fields, arrays: Arrays) -> ImplicitPolicy:
    def part(name: str) -> Arrays:
        return {key.removeprefix(f"{name} "): x for key, x in arrays.items() if key.startswith(f"{name} ")}

    _, plan, transforms, *_ = common = _restore_form(model, fields, arrays)
    parts, signs = separation_of(model, plan), tuple(map(int, fields["signs"]))
    kind = ({"Domain": Domain} | _kinds(Domain))[fields["ahead"]["kind"]]
    ahead = _restore_domain(kind, fields["ahead"]["transforms"], part("ahead"), ())
    require((len(signs), len(ahead.centre)) == (len(parts.symbols), len(parts.arguments)) and set(signs) <= {-1, 0, 1})
    form, blocks = InExpectations(*common, ahead, signs), math.prod(filter(None, model.counts))
    means = _restore_functions(fields["means"], part("means"), len(ahead.centre), math.prod(form.counts) * len(signs))
    guess = _restore_functions(fields["guess"], part("guess"), model.counts.count(0), blocks * len(transforms))
    policy = ImplicitPolicy(Today(form, means, guess, float(fields["orientation"])), SplitRule(*fields["rule"]))
    probes = floats(arrays["probes"], len(model.states), arrays["probes"].shape[1])
    require(np.allclose(policy.functions_at(probes), arrays["probed"], 1e-6, 1e-8, equal_nan=True))
    return policy


def _describe_form(form: Form) -> Stored:
    fields = {
        "states": form.model.states,
        "state_transforms": form.domain.transforms,
        "cloud": not form.domain.fills_cube,
    }
    fields |= {"functions": form.plan.functions, "function_transforms": form.transforms}
    return fields | {"closed_forms": list(form.plan.solved.items())}, _describe_domain(form.domain) | {
        "scales": form.scales
    }


def _restore_form(
    model: CalibratedModel, fields: Fields, arrays: Arrays
) -> tuple[CalibratedModel, Plan, tuple[str, ...], Domain, Array]:
    plan = assemble(model.structure, {name: int(equation) for name, equation in fields["closed_forms"]})
    transforms, d = tuple(fields["function_transforms"]), len(model.states)
    require((tuple(fields["states"]), tuple(fields["functions"])) == (model.states, plan.functions))
    require(len(transforms) == len(plan.functions) == len(plan.residuals) and set(transforms) <= set(TRANSFORMS))
    require(len(fields["state_transforms"]) == d)
    domain = _restore_domain(
        ErgodicSet if fields["cloud"] else Domain, fields["state_transforms"], arrays, model.counts
    )
    return model, plan, transforms, domain, floats(arrays["scales"], len(model.structure.system.constraints), 1 + 2 * d)


def _describe_domain(domain: Domain) -> Arrays:
    return {name: x for name in ("centre", "matrix", "bounds", "sample") if (x := getattr(domain, name)) is not None}


def _restore_domain(kind: type[Domain], transforms: Sequence[str], arrays: Arrays, counts: tuple[int, ...]) -> Domain:
    d = len(transforms)
    require(set(transforms) <= set(TRANSFORMS) and arrays["bounds"].shape == (d, 2))
    sample = floats(arrays["sample"], d, arrays["sample"].shape[1]) if "sample" in arrays else None
    place = floats(arrays["centre"], d), floats(arrays["matrix"], d, d), arrays["bounds"].astype(float)
    domain = kind(tuple(transforms), *place, sample, counts)
    require(bool(np.isfinite(domain.box).all()))
    return domain


def _describe_functions(functions: Approximation) -> Stored:
    fields, arrays = functions.space.stored()
    return fields, arrays | {"coefficients": functions.coefficients}


def _restore_functions(fields: Fields, arrays: Arrays, axes: int, count: int) -> Approximation:
    family = fields.get("space") or ("Polynomials" if fields["axes"] is None else "Splines")
    space = _kinds(Space)[family].restored(fields, arrays)
    require(len(space.axes) == axes)
    return Approximation(space, floats(arrays["coefficients"], space.size, count))


def _kinds(base: type[T]) -> dict[str, type[T]]:
    return {name: kind for sub in base.__subclasses__() for name, kind in ({sub.__name__: sub} | _kinds(sub)).items()}
