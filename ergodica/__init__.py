"""Global solutions of DSGE models from Dynare files, with the error measured."""

from . import simulate
from .auto.solve import solve as solve
from .base.errors import (
    BlanchardKahnError as BlanchardKahnError,
    ErgodicaError as ErgodicaError,
    ErgodicaWarning as ErgodicaWarning,
    ModelError as ModelError,
    OptionError as OptionError,
    SimulationError as SimulationError,
    SolutionFileError as SolutionFileError,
    SolveError as SolveError,
    SteadyStateError as SteadyStateError,
    SweepError as SweepError,
    TooLargeError as TooLargeError,
)
from .batch.simulation import split_moments as split_moments
from .batch.sweep import sweep as sweep
from .batch.table import Sweep as Sweep, load_sweep as load_sweep
from .comparison import Comparison as Comparison, compare as compare
from .files import load_solution as load_solution
from .loading import gallery as gallery, load as load, parse as parse
from .local import LocalSolution as LocalSolution, perturb as perturb
from .model.model import Model as Model
from .pricing import pricing_errors as pricing_errors
from .projection.accuracy.measure import Accuracy as Accuracy
from .projection.bases.basis import ByState as ByState
from .projection.bases.chebyshev import Chebyshev as Chebyshev, Smolyak as Smolyak
from .projection.bases.spline import Linear as Linear, Spline as Spline
from .projection.criteria import Galerkin as Galerkin
from .projection.expectations.normal import GaussHermite as GaussHermite, Monomial as Monomial
from .projection.expectations.rouwenhorst import Rouwenhorst as Rouwenhorst
from .sensitivity import Convergence as Convergence, convergence as convergence
from .simulate.equivalents import Welfare as Welfare, welfare as welfare
from .simulate.prices import expect as expect, returns as returns
from .simulate.responses import risky_steady_state as risky_steady_state
from .simulate.unconditional import Ergodic as Ergodic, ergodic as ergodic
from .solution import Solution as Solution
from .version import __version__

__all__ = ["__version__", "simulate"]
__all__ += [name for name, thing in dict(vars()).items() if callable(thing)]  # all that is imported above
