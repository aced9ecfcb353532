"""What a solve gives: the working parts of a :class:`Solution`."""

from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np

from ergodica.base.resources import single_threaded_blas
from ergodica.projection.accuracy.measure import Accuracy, accuracy_of
from ergodica.projection.policy import Policy


class Caveat(Enum):
    """The kinds of warning. Saved solutions hold their names."""

    OTHER_BRANCH, UNIT_ROOT, OUTSIDE, UNVISITED, LARGE_ERROR, EDGES, SEVERAL_EQUILIBRIA = range(7)


@dataclass
class Result:
    policy: Policy
    method: str
    steps: tuple[str, ...] = ()
    warnings: list[str] = field(default_factory=list)
    caveats: set[Caveat] = field(default_factory=set)
    seconds: float = 0.0
    accuracy: Accuracy | None = None

    def warn(self, kind: Caveat, message: str) -> None:
        self.caveats.add(kind)
        self.warnings.append(message)

    def measured(self) -> Accuracy:
        with single_threaded_blas(), np.errstate(all="ignore"):
            self.accuracy = self.accuracy or accuracy_of(self.policy)
        return self.accuracy


class Measured(NamedTuple):
    policy: Policy
    accuracy: Accuracy
