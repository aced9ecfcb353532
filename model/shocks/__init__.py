"""How chance enters: a file for each kind of shock."""

from ergodica.model.language.syntax import ModelFile

from .brownian import BrownianMotion
from .chain import ChainDraw
from .normal import Shock
from .truncated import TruncatedShock, TruncatedVaryingShock
from .varying import VaryingShock

KINDS = [
    BrownianMotion,
    ChainDraw,
    TruncatedVaryingShock,
    TruncatedShock,
    VaryingShock,
    Shock,
]  # the first that applies is taken


def shock_kinds(file: ModelFile) -> dict[str, Shock]:
    return {name: next(kind for kind in KINDS if kind.applies(name, file))(name, file) for name in file.shocks}
