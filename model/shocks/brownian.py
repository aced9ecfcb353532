"""The increment of a Brownian motion, whose covariance the file gives for one unit of time."""

from ergodica.base.errors import ModelError
from ergodica.model.language.hamiltonian import STEP
from ergodica.model.language.syntax import ModelFile, moment
from ergodica.model.symbolic.expression import ZERO, Expr, apply, steady, var

from .normal import Shock


class BrownianMotion(Shock):
    def __init__(self, name: str, file: ModelFile) -> None:
        super().__init__(name, file)
        if volatility := file.volatilities.get(name):
            raise ModelError("in continuous time, write a size that varies into the diffusion.", volatility.place)
        for assignment in file.calibration:
            if assignment.target is moment("truncation", name) and assignment.formula is not ZERO:
                raise ModelError("a Brownian motion cannot be truncated. Remove this statement.", assignment.place)
            if assignment.target is moment("mean", name) and assignment.formula is not ZERO:
                raise ModelError("a Brownian motion has no mean. Write it into the drift.", assignment.place)

    @staticmethod
    def applies(name: str, file: ModelFile) -> bool:
        return file.control is not None

    def arriving(self) -> Expr:
        return apply("sqrt", STEP) * (var(self.name, 1) - steady(self.name))
