"""Where the equations must hold, and how that is found: a file for each kind of region."""

from ergodica.auto.request import Request
from ergodica.projection.bases.spline import Spline
from ergodica.projection.equations.form import Form

from .box import Box
from .chain import BoxByState
from .ergodic_set import Sample

_BOX_STATES = 8  # with more, no box is tried at all


def regions(request: Request, form: type[Form]) -> list[Box]:
    """Those that suit a request, the more promising first."""
    d, tensor = len(request.model.states), isinstance(request.basis, Spline) if request.basis else request.galerkin
    if request.free < d:
        return [BoxByState(request)]
    if d < 2 or tensor or not request.box_is_open:
        return [Box(request)]
    if d > form.box_states:
        return [Sample(request), Box(request)][: 1 if d > _BOX_STATES else 2]
    # Polynomials on a sample cannot follow a kink, and may settle on a narrow set that bears out their own mistake.
    return [Box(request), Sample(request)][: 1 if request.model.plans[0].kinked else 2]
