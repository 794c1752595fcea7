"""Large total least squares problems, solved with an enclosure of their condition number."""

from ._errors import ConvergenceError, InputError, NongenericError, TLSError

__all__ = ["ConvergenceError", "InputError", "NongenericError", "TLSError"]
