"""The exceptions and the warnings that lpbounds raises."""


class InputError(ValueError):
    """The input is invalid or past a stated limit. The message names the cause and the fix."""


class VerificationError(Exception):
    """A witness does not prove the end of the bracket that it stands for."""


class ConvergenceWarning(UserWarning):
    """A bracket is valid, but wider than the tolerance asked for."""


class InputWarning(UserWarning):
    """The input is valid, but looks as if something else was meant."""
