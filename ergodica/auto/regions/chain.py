"""A box in the endogenous states, for each state of a Rouwenhorst chain."""

from ergodica.projection.domains.box import Domain
from ergodica.projection.expectations.rouwenhorst import Rouwenhorst
from ergodica.projection.method import Method

from .box import WIDTH, Box


class BoxByState(Box):
    tie = 1.02  # the chain's own error is soon all that is left, and the finer basis is then the better one
    exact_on_nodes = False

    def first(self, transforms: tuple[str, ...], width: float = WIDTH) -> Domain:
        assert isinstance(self.request.expectation, Rouwenhorst)
        ends, on_chain = self._first_ends(transforms, width).copy(), len(transforms) - self.free
        ends[self.free :] = 1.0, 2.0  # any range, for the chain to replace
        box = Domain.from_box(transforms[: self.free] + ("level",) * on_chain, ends, self.request.bounds)
        return self.request.expectation.chain(self.model).span(box)

    def grows_by_axis(self, method: Method) -> bool:
        return True
