"""The equations to be solved: a file for each form, and the residuals that they share."""

from ergodica.model.calibrated import CalibratedModel

from .form import Form
from .hjb import HJB
from .information import UnderLimitedInformation
from .policies import InPolicies


def form_of(model: CalibratedModel) -> type[Form]:
    return HJB if model.control else UnderLimitedInformation if model.structure.system.decisions else InPolicies
