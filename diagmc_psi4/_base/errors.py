"""Defines the package's exception and its warning."""


class DiagMCError(ValueError):
    """A job was refused or failed. The message names the cause and the cure."""


class DiagMCWarning(UserWarning):
    """A result was returned, but needs care. The same text is in `Result.warnings`."""
