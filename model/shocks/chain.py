"""A finite Markov chain, driven by a standard normal draw: the higher the draw, the later the state that arrives.

So one random stream serves every kind of shock, and nearby calibrations share their paths. No normal draw reaches
``FORCED``, and one of ``FORCED + j`` stands for the arrival of state ``j``, whatever its probability. ``CALM`` stands
for no news: a chain stays where it is, and one that is drawn afresh takes its median state.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from ergodica.model.language.chains import MAX_CHAIN_STATES
from ergodica.model.language.syntax import ModelFile, Row
from ergodica.model.symbolic.expression import NAN, ZERO, Expr, apply, clip, entry, param, total, var

from .normal import Shock

FORCED, CALM = 1000.0, -1000.0


class ChainDraw(Shock):
    finite = True

    def __init__(self, name: str, file: ModelFile) -> None:
        super().__init__(name, file)
        (self.block,) = (chain for chain in file.chains.values() if chain.symbol("draw") == name)
        self.state = var(self.block.name)
        self.drivers = self.block.drivers | ({self.state} if not self.block.afresh or not self.block.drivers else set())

    @staticmethod
    def applies(name: str, file: ModelFile) -> bool:
        return any(chain.symbol("draw") == name for chain in file.chains.values())

    def probabilities(self) -> list[Expr]:
        """Those of each state, for a chain on which they depend on variables. They are NaN if they are not proper."""
        *others, (last, _, _) = self.block.rows
        for i, row in enumerate(others, 1):
            last = [apply("where", apply("eq", self.state, i), p, other) for p, other in zip(row.entries, last)]
        least, whole = functools.reduce(lambda a, b: apply("min", a, b), last), total(last)
        improper = apply("lt", least, -1e-12) + apply("lt", rounding(self.block.rows), apply("abs", whole - 1))
        return [apply("where", improper, NAN, p / whole) for p in last]

    def arriving(self) -> Expr:
        given = var(self.name, 1)
        draw = apply("where", calm := apply("le", given, CALM), 0, given)
        if self.block.drivers:
            uniform, below = 0.5 * apply("erfc", -draw / math.sqrt(2)), list(itertools.accumulate(self.probabilities()))
            drawn = total(apply("lt", edge, uniform) for edge in below[:-1]) + apply("sign", below[-1])  # 1, or NaN
        else:  # a binary search among the draws at which one state gives way to the next
            count, passed = param(self.block.symbol("count")), ZERO
            for step in 2 ** np.arange(MAX_CHAIN_STATES.bit_length())[::-1]:
                edge = entry(
                    self.block.symbol("edges"), (self.state - 1) * count + clip(passed + float(step - 1), 0, count - 1)
                )
                passed = passed + float(step) * apply("lt", edge, draw)
            drawn = passed + 1
        drawn = drawn if self.block.afresh else apply("where", calm, self.state, drawn)
        return apply("where", apply("lt", FORCED, draw), draw - FORCED, drawn)


def rounding(rows: Sequence[Row]) -> float:
    """How far from 1 the sum of a row may be, given the decimals that the numbers were written with."""
    digits = max(row.digits for row in rows)
    each = 0.999 if digits > 2 else 0.499  # longer numbers are sometimes cut off, and not rounded
    return min(each * len(rows[0].entries) * 10.0**-digits, 0.02) if digits > 1 else 1e-9
