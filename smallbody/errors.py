"""The two ways in which work can fail. The command line maps them to exit statuses."""


class InputError(ValueError):
    """The input cannot be used (status 2). The message names the cause and what to do."""


class SolutionError(RuntimeError):
    """The work ran and failed (status 1)."""
