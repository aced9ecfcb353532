"""Decisions that are made before some of this period's shocks are seen (Christiano and Eichenbaum 1991)."""

import itertools
import re
from collections.abc import Mapping, Sequence

from ergodica.base.arrays import Array
from ergodica.base.errors import ModelError, Place, suggest

from .syntax import Decision, ModelFile


def read_decision(tags: Mapping[str, str], file: ModelFile, place: Place) -> Decision | None:
    """The decision that the tags ``decision`` and ``before`` declare for the equation at ``place``."""
    if "decision" not in tags and "before" not in tags:
        return None
    if "decision" not in tags or "before" not in tags:
        raise ModelError("the tags decision and before go together, as in [decision='n', before='e u'].", place)
    unseen = re.findall(r"[^\s,]+", tags["before"])
    checks = [(tags["decision"].strip(), file.variables, "variable"), *((e, file.shocks, "shock") for e in unseen)]
    for name, known, kind in checks:
        if name not in known:
            raise ModelError(f"in the tag, '{name[:60]}' is not a declared {kind}.{suggest(name, known)}", place)
    return Decision(tags["decision"].strip(), frozenset(unseen), place) if unseen else None


def check_decisions(file: ModelFile) -> None:
    for position, decision in file.decisions.items():
        if position in file.bounds:
            raise ModelError(
                "a complementarity condition is not supported on a decision made before shocks are seen. Remove one.",
                decision.place,
            )
        if file.volatilities:
            raise ModelError(
                "limited information cannot be combined with a shock whose size varies in the shocks block. Write "
                "the size into the model instead, as in u(-1)*e.",
                decision.place,
            )
    for earlier, later in itertools.combinations(file.decisions.values(), 2):
        if earlier.variable == later.variable:
            raise ModelError(
                f"'{later.variable}' is already decided at {earlier.place}. Tag one equation for each decision.",
                later.place,
            )
        if not (earlier.unseen <= later.unseen or later.unseen <= earlier.unseen):
            first, second = min(earlier.unseen - later.unseen), min(later.unseen - earlier.unseen)
            raise ModelError(
                f"the information sets contradict each other: '{later.variable}' sees '{first}' but not '{second}', "
                f"while '{earlier.variable}' ({earlier.place}) sees '{second}' but not '{first}'. Shocks are seen in "
                "one order, so one list must contain the other.",
                later.place,
            )


def check_independence(file: ModelFile, covariance: Array) -> None:
    """A shock that is seen must tell nothing of one that is not."""
    shocks: Sequence[str] = file.shocks
    for decision in file.decisions.values():
        for (i, unseen), (j, seen) in itertools.product(enumerate(shocks), repeat=2):
            if covariance[i, j] and unseen in decision.unseen and seen not in decision.unseen:
                raise ModelError(
                    f"'{decision.variable}' sees '{seen}' but not '{unseen}', which is correlated with it. Write the "
                    f"model with independent shocks, as in {unseen} + b*{seen}.",
                    decision.place,
                )
