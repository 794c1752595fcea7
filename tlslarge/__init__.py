"""Large total least squares problems, solved with an enclosure of their condition number."""

from . import bounds, gallery
from ._condition import condition
from ._errors import ConvergenceError, InputError, NongenericError, TLSError
from ._operators.hankel import Hankel
from ._operators.toeplitz import Toeplitz
