"""`tlslarge deblur`."""

from argparse import Namespace


def deblur(args: Namespace, parallel: bool) -> None:
    raise NotImplementedError
