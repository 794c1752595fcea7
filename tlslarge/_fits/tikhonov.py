from .._regularization import Tikhonov

__all__ = ["Tikhonov"]
