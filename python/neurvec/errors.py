"""What neurvec raises, and warns of."""

__all__ = ["Error", "InputError", "NeurvecWarning", "RunError", "TooLargeError", "TraceError"]


class Error(Exception):
    """The base of neurvec's exceptions."""


class InputError(Error, ValueError):
    """An argument, a configuration or a file is wrong. The message names the place and the remedy."""


class TraceError(InputError, TypeError):
    """A function does something that cannot be compiled. The message shows the line and the remedy."""


class TooLargeError(InputError, MemoryError):
    """A result was refused, before any work, because it would not fit in memory."""


class RunError(Error, RuntimeError):
    """The input was sound, but the work could not be done."""


class NeurvecWarning(UserWarning):
    """A result may be wrong: trajectories failed, or the audit measured a large error."""
