"""Large total least squares problems, solved with an enclosure of their condition number."""

from . import bounds, dense, gallery, plot
from ._condition import condition
from ._deblur import deblur
from ._errors import ConvergenceError, InputError, NongenericError, TLSError
from ._estimators.noise import Noise
from ._files import load
from ._operators.convolution import Convolution
from ._operators.hankel import Hankel
from ._operators.toeplitz import Toeplitz
from ._regularization import Tikhonov
from ._sensitivity import sensitivity
from ._solve import solve

__all__ = [
    "ConvergenceError",
    "Convolution",
    "Hankel",
    "InputError",
    "Noise",
    "NongenericError",
    "TLSError",
    "Tikhonov",
    "Toeplitz",
    "bounds",
    "condition",
    "deblur",
    "dense",
    "gallery",
    "load",
    "plot",
    "sensitivity",
    "solve",
]
