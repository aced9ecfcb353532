"""Taylor expansions of the solution around the deterministic steady state."""

from .expansion import Expansion, expand

__all__ = ["Expansion", "expand"]
