"""The sense in which the residual is made zero."""

from ergodica.base.sizes import Sizes
from ergodica.projection.bases.scheme import Scheme, make_scheme
from ergodica.projection.bases.space import Space
from ergodica.projection.equations.form import Form


class Criterion:
    """Collocation: the residual vanishes at the nodes of the basis."""

    label = "collocation"
    on_grid = True  # whether the nodes are the basis's own
    nodes_per_term = 1

    def scheme(self, space: Space, form: Form) -> Scheme:
        return make_scheme(space)


class Galerkin(Sizes, Criterion):
    """The Galerkin criterion with a chosen number of quadrature nodes along each state (for splines, in each interval).

    ``criterion="galerkin"`` is ``Galerkin()``: half as many nodes again as Chebyshev terms, and 3 in each interval of a
    cubic spline.
    """

    label = "Galerkin"

    def scheme(self, space: Space, form: Form) -> Scheme:
        states = form.model.states[: len(space.axes)]
        return make_scheme(space, self.counts(states) if self.sizes else [None] * len(states))


class LeastSquares(Criterion):
    label, on_grid, nodes_per_term = "least squares on the ergodic set", False, 2

    def scheme(self, space: Space, form: Form) -> Scheme:
        return form.least_squares(space, form.domain.fitting_points(max(3000, 4 * space.size)))
