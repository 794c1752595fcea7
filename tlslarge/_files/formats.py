"""Which reader a file needs: told by content first, and by name second."""

import zipfile
from pathlib import Path

from . import market, npy, npz
from .contents import Contents, Request
from .streams import open_unpacked, peek


def read_file(path: Path, request: Request) -> Contents:
    """Read a file of any format that we know."""
    with open_unpacked(path) as stream:
        start = peek(stream, 4096)
        if start.startswith(b"\x93NUMPY"):
            return npy.read(stream, request)
        if start.startswith(b"PK\3\4"):
            with zipfile.ZipFile(stream) as archive:
                return npz.read(archive, request)
        return market.read(stream, request)
