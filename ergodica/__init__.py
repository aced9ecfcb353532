"""Global solutions of DSGE models from Dynare files, with the error measured."""

from . import simulate
from .auto.solve import solve
from .batch.errors import SweepError
from .batch.simulation import split_moments
from .batch.sweep import sweep
from .batch.table import Sweep, load_sweep
from .comparison import Comparison, compare
from .files import load_solution
from .loading import gallery, load, parse
from .local import LocalSolution, perturb
from .model.errors import (
    BlanchardKahnError,
    ErgodicaError,
    ErgodicaWarning,
    ModelError,
    OptionError,
    SimulationError,
    SolutionFileError,
    SolveError,
    SteadyStateError,
    TooLargeError,
)
from .model.model import Model
from .pricing import pricing_errors
from .projection.accuracy import Accuracy
from .projection.basis import ByState, Chebyshev, Linear, Smolyak, Spline
from .projection.chain import Rouwenhorst
from .projection.criterion import Galerkin
from .projection.expectation import GaussHermite, Monomial
from .sensitivity import Convergence, convergence
from .simulate.equivalents import Welfare, welfare
from .simulate.prices import expect, returns
from .simulate.responses import risky_steady_state
from .simulate.unconditional import Ergodic, ergodic
from .solution import Solution
from .version import __version__

__all__ = [
    "Accuracy",
    "BlanchardKahnError",
    "ByState",
    "Chebyshev",
    "Comparison",
    "Convergence",
    "Ergodic",
    "ErgodicaError",
    "ErgodicaWarning",
    "Galerkin",
    "GaussHermite",
    "Linear",
    "LocalSolution",
    "Model",
    "ModelError",
    "Monomial",
    "OptionError",
    "Rouwenhorst",
    "SimulationError",
    "Smolyak",
    "Solution",
    "SolutionFileError",
    "SolveError",
    "Spline",
    "SteadyStateError",
    "Sweep",
    "SweepError",
    "TooLargeError",
    "Welfare",
    "__version__",
    "compare",
    "convergence",
    "ergodic",
    "expect",
    "gallery",
    "load",
    "load_solution",
    "load_sweep",
    "parse",
    "perturb",
    "pricing_errors",
    "returns",
    "risky_steady_state",
    "simulate",
    "solve",
    "split_moments",
    "sweep",
    "welfare",
]
