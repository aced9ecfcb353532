"""Families of functions: a file for each, and how one is fitted to values at its nodes."""

import functools
from collections.abc import Callable

from .basis import Basis
from .chebyshev import Chebyshev, Smolyak
from .spline import Linear, Spline

BASES: dict[str, Callable[..., Basis]] = {  # by their names on the command line
    "chebyshev": Chebyshev,
    "complete": functools.partial(Chebyshev, complete=True),
    "smolyak": Smolyak,
    "spline": Spline,
    "linear": Linear,
}
