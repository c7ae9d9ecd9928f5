"""Faults a user can cause. Each message names the cause and the remedy."""


class ModisWarpError(Exception):
    """Base of every error that the command line reports as one plain message."""


class InputError(ModisWarpError):
    """A file, array or setting cannot be used."""


class NoOverlapError(InputError):
    """A file lies wholly off the grid that was asked for."""


class NoObservationsError(InputError):
    """A series shows nothing on the dates that were read."""


class OutputError(ModisWarpError):
    """A result cannot be written."""


class DeviceError(ModisWarpError):
    """The GPU is missing, unusable or out of memory."""


class FitError(ModisWarpError):
    """A model cannot be fitted to these data."""
