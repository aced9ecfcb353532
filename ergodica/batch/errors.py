"""How a batch run can end early."""

from ergodica.model.errors import ErgodicaError


class SweepError(ErgodicaError):
    """A sweep or a split simulation cannot go on, as when the disk is full. Finished work is kept: run it again."""
