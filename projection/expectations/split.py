"""The sizes of a rule that is split at kinks and jumps. ``projection/implicit/quadrature.py`` lays it out."""

from __future__ import annotations

from ergodica.base.arrays import require
from ergodica.model.calibrated import CalibratedModel

from .gauss import Nodes, normal_rule
from .normal import Monomial, SparseHermite
from .rule import Expectation

# Across the kinks: the longest panel of eight Gauss-Legendre nodes, and how far they reach, in standard deviations.
_PANELS = ((4.5, 4.5), (3.6, 5.3), (3.0, 6.0), (2.2, 6.7), (1.5, 7.4), (1.0, 8.2), (0.5, 9.0), (0.25, 10.0))
_PIECES = (4, 6, 9, 13)  # nodes between two kinks, in place of panels, where many lines make points dear
_COUNTS = (2, 3, 5, 7, 10, 14, 20, 28, 40, 60, 90)  # Gauss nodes in each other direction
_PRODUCT_DIMENSIONS = 2  # with more, the first two steps are monomial rules


class SplitRule(Expectation):
    """The two sizes are steps in accuracy, from 0 on: across the kinks, and in the other directions."""

    def __init__(self, across: int, others: int) -> None:
        require(across in range(len(_PANELS)) and others in range(len(_COUNTS)))
        super().__init__(across, others)
        self.panel, self.reach = _PANELS[across]
        self.piece = _PIECES[across] if across < len(_PIECES) else 0

    def __str__(self) -> str:
        return "quadrature split at the kinks"

    def stepped(self, across: int, others: int, spare: int = 0) -> SplitRule:
        """So many steps finer, but leaving ``spare`` steps to go."""
        tops = len(_PANELS) - 1 - spare, len(_COUNTS) - 1 - spare
        return SplitRule(
            *(max(now, min(now + more, top)) for now, more, top in zip(self.sizes, (across, others), tops))
        )

    def finer(self, model: CalibratedModel) -> SplitRule:
        return self.stepped(1, 1)

    def plain(self, dimensions: int) -> list[Nodes]:
        """For standard normals that are neither cut off nor split."""
        if dimensions <= _PRODUCT_DIMENSIONS:
            return [normal_rule(_COUNTS[self.sizes[1]])] * dimensions
        step, names = self.sizes[1], [""] * dimensions
        if step < 2:
            return [Monomial(3 + 2 * step).standard(names)]
        return [normal_rule(step + 2)] * dimensions if dimensions < 5 else [SparseHermite(3 + 2 * step).standard(names)]

    def special(self, limit: float, breaks: tuple[float, ...]) -> Nodes:
        return normal_rule(_COUNTS[self.sizes[1]], limit, breaks)
