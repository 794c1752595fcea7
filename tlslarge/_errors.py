"""The errors. Each message names the cause and the next thing to try."""

import importlib
from types import ModuleType
from typing import Any

from numpy.linalg import LinAlgError


class TLSError(Exception):
    """Base of every error that this package raises."""


class InputError(TLSError, ValueError):
    """The data, an option or a file cannot be used as given."""


class NongenericError(TLSError, LinAlgError):
    """The problem has no unique solution to working precision."""


class ConvergenceError(TLSError, LinAlgError):
    """A limit, or rounding, stopped the run short of `rtol`.

    Attributes
    ----------
    partial
        The best result so far, or None. Its bounds hold, and its upper bounds may be infinite.
    """

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module}, which cannot be imported ({error}). "
            f"Install the extra tlslarge[{extra}]: in a checkout, pip install '.[{extra}]'."
        ) from error
