"""The ways in which an algorithm ends early."""


class PluginError(Exception):
    """Its message gives the user a cause and a remedy."""


class Cancelled(PluginError):
    """The user pressed Cancel."""
