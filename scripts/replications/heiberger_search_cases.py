"""The models of chapter 4 of Heiberger (2017), under the names of heiberger_search.csv, and how each is solved."""

from functools import cache
from typing import Any

import ergodica as eg

# A name stands for the gallery's search_NAME, unless it is listed here with a model and its changed parameters.
VARIANTS: dict[str, tuple[str, dict[str, float]]] = {
    "baseline": ("search", {}),
    "baseline_eta10": ("search", {"eta": 10}),
    "baseline_ez": ("search_ez", {}),
    "dist1_b075": ("search_dist1", {"b": 0.75}),
    "dist2_phi085": ("search_dist2", {"phi": 0.85}),
    "leisure_nu08_b065": ("search_leisure", {"nu1": 0.8, "b": 0.65}),
    "leisure_nu08_b042": ("search_leisure", {"nu1": 0.8, "b": 0.42}),
}
EMPLOYMENT, PRODUCTIVITY = {"N(-1)": (0.05, 0.97)}, {"Z": (-0.21, 0.21)}
HERMITE, CHAIN, LEVELS = eg.GaussHermite(13), eg.Rouwenhorst(15), {"N(-1)": "level", "g": "level"}
# The four methods of its section 4.4.3. The first is its reference solution.
METHODS: dict[str, dict[str, Any]] = {
    "spline_gh": {"basis": eg.Spline(130, 85), "expectation": HERMITE, "domain": EMPLOYMENT | PRODUCTIVITY},
    "spline_rouw": {"basis": eg.Spline(125), "expectation": CHAIN, "domain": EMPLOYMENT},
    "cheb_gh": {
        "basis": eg.Chebyshev(7, 5),
        "criterion": eg.Galerkin(19, 19),
        "expectation": HERMITE,
        "domain": EMPLOYMENT | {"Z": (-0.16, 0.16)},
        "transform": LEVELS,
    },
    "cheb_rouw": {
        "basis": eg.Chebyshev(7),
        "criterion": eg.Galerkin(19),
        "expectation": CHAIN,
        "domain": EMPLOYMENT,
        "transform": LEVELS,
    },
}


@cache
def model(name: str) -> eg.Model:
    source, params = VARIANTS.get(name, (f"search_{name}", {}))
    return eg.load(source, params=params)


@cache
def solution(case: str) -> eg.Solution:
    """``case`` is a model's name, followed by ``@`` and a method if it is not the reference solution."""
    name, _, method = case.partition("@")
    if method == "pert2":
        return eg.perturb(model(name), hybrid=True)
    if name == "baseline":
        return eg.solve(model(name), **METHODS[method or "spline_gh"])
    return eg.solve(model(name), domain=PRODUCTIVITY)


@cache
def with_floor(floor: float) -> eg.Solution:
    """The Epstein-Zin baseline, with employment held above another floor than the gallery's 0.024."""
    return eg.solve(model("baseline_ez"), domain=PRODUCTIVITY, bounds={"N(-1)": (floor, None)})
