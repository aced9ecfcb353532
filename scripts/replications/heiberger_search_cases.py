"""The models of chapter 4 of Heiberger (2017), under the names of heiberger_search.csv, and how each is solved."""

from functools import cache
from importlib import resources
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
# Long runs reach further into a long tail than the domain that is fitted by default.
LOWEST = {"baseline_eta10": 0.3, "dist1": 0.05, "dist12": 0.05, "dist1_b075": 0.5, "leisure_nu08_b065": 0.6}
HERMITE, CHAIN = eg.GaussHermite(13), eg.Rouwenhorst(15)
# The four methods of its section 4.4.3. The third is its reference solution.
METHODS: dict[str, dict[str, Any]] = {
    "cheb_gh": {
        "basis": eg.Chebyshev(7, 5),
        "criterion": eg.Galerkin(19, 19),
        "expectation": HERMITE,
        "domain": EMPLOYMENT | {"Z": (-0.16, 0.16)},
    },
    "cheb_rouw": {"basis": eg.Chebyshev(7), "criterion": eg.Galerkin(19), "expectation": CHAIN, "domain": EMPLOYMENT},
    "spline_gh": {"basis": eg.Spline(130, 85), "expectation": HERMITE, "domain": EMPLOYMENT | PRODUCTIVITY},
    "spline_rouw": {"basis": eg.Spline(125), "expectation": CHAIN, "domain": EMPLOYMENT},
}


@cache
def model(name: str) -> eg.Model:
    source, params = VARIANTS.get(name, (f"search_{name}", {}))
    return eg.load(source, params=params)


def with_plain_residual() -> eg.Model:
    """The baseline, with job creation as a difference.

    On so small a basis Galerkin's answer depends on the form of the residual. The source takes the difference of the
    two sides, where the library would take the log of their ratio.
    """
    before, after = resources.files(eg).joinpath("gallery/search.mod").read_text("utf-8").split("g = SDF*payoff")
    return eg.parse(f"{before}0 = g - SDF*payoff{after}")


@cache
def solution(case: str) -> eg.Solution:
    """``case`` is a model's name, followed by ``@`` and a method if it is not the reference solution."""
    name, _, method = case.partition("@")
    if method == "pert2":
        return eg.perturb(model(name), hybrid=True)
    if method.startswith("cheb"):
        return eg.solve(with_plain_residual(), transform={"N(-1)": "level", "g": "level"}, **METHODS[method])
    if name == "baseline":
        return eg.solve(model(name), **METHODS[method or "spline_gh"])
    if "h" in model(name).variables:  # the source's grid for models with hours; Epstein-Zin paths need more room
        domain = {"N(-1)": (0.55 if name.endswith("_ez") else 0.7, 0.97)} | PRODUCTIVITY
        return eg.solve(model(name), basis=eg.Spline(61, 85), expectation=HERMITE, domain=domain)
    if name == "baseline_ez":
        return eg.solve(model(name))
    return eg.solve(model(name), tol=1e-6, domain={"N(-1)": (LOWEST.get(name), None)} | PRODUCTIVITY)


@cache
def with_lower_floor() -> eg.Solution:
    """The Epstein-Zin baseline, with employment held above half of the source's 0.024."""
    return eg.solve(model("baseline_ez"), bounds={"N(-1)": (0.012, None)})
