"""Pictures in PNG, TIFF, JPEG and .npy files, at the depth they are stored in.

Pillow cuts 16-bit colour to 8 bits, so the pixels of PNG go through imagecodecs, and those of TIFF through tifffile.
"""

import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._errors import InputError
from .._types import Array
from . import npy
from .contents import library_errors
from .limits import require_memory
from .paths import PathLike, as_path
from .problem import _reading
from .replace import replacing
from .streams import open_unpacked, peek, read_all

FORMATS = {".png": "PNG", ".tif": "TIFF", ".tiff": "TIFF", ".jpg": "JPEG", ".jpeg": "JPEG", ".npy": "NumPy"}
DEPTHS = {"PNG": (np.uint8, np.uint16), "JPEG": (np.uint8,)}
"""The types of the formats that cannot hold every type, the deepest last."""

# Bytes that restoring a picture takes for each of its numbers, at the least.
_WORKING_MEMORY = 150
_ORIENTATION, _PROFILE = 274, 34675  # tags of EXIF and TIFF
_JPEG_SIDE = 65500


@dataclass(frozen=True)
class Picture:
    """`pixels`, upright. If `layered`, their last axis holds the channels, of which the last may be `alpha`."""

    pixels: Array
    layered: bool = False
    alpha: bool = False
    profile: bytes | None = None
    """The ICC profile, which says what colours the numbers mean."""


def read_image(path: PathLike, dimensions: int | None = None) -> Picture:
    """Read a picture, told by content. An array with one axis more than `dimensions` has its channels last."""
    with _reading(path := as_path(path)), open_unpacked(path) as stream:
        start = peek(stream, 8)
        if start.startswith(b"\x93NUMPY"):
            header = npy.read_header(stream)
            _require_room(header.shape)
            pixels = npy.read_rows(stream, header, slice(0, (*header.shape, 1)[0]), "biuf")
            layered = pixels.ndim - 1 == dimensions
            pixels = pixels.astype(np.uint8) * 255 if pixels.dtype == bool else pixels
            pixels = pixels.astype(pixels.dtype.newbyteorder("="), copy=False)
            return Picture(pixels, layered, layered and pixels.shape[2:] == (4,))
        with library_errors(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about size, which is checked here, and about odd metadata
            if start.startswith((b"\x89PNG", b"\xff\xd8\xff")):
                return _read_png_or_jpeg(read_all(stream))
            if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
                return _read_tiff(stream)
        raise InputError("it is not a PNG, TIFF, JPEG or .npy file. Convert it to one of these.")


def _read_png_or_jpeg(data: bytes) -> Picture:
    import imagecodecs
    from PIL import JpegImagePlugin, PngImagePlugin

    is_png = data.startswith(b"\x89PNG")
    # Image.open would apply a fixed limit on size, in place of the memory at hand.
    kind = PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile
    with kind(io.BytesIO(data)) as image:
        _require_room((*image.size, len(image.getbands())))
        if image.mode == "CMYK" or getattr(image, "is_animated", False):
            raise InputError("it is in CMYK or animated. Save one frame, in grey or RGB.")
        pixels = imagecodecs.png_decode(data) if is_png else np.asarray(image)
        pixels = _upright(pixels, image.getexif().get(_ORIENTATION, 1))
        return Picture(pixels, pixels.ndim == 3, pixels.shape[2:] in ((2,), (4,)), image.info.get("icc_profile"))


def _read_tiff(stream: IO[bytes]) -> Picture:
    import tifffile

    with tifffile.TiffFile(io.BytesIO(read_all(stream))) as file:
        if len(file.series) > 1:
            raise InputError(f"it holds {len(file.series)} separate pictures. Save one of them alone.")
        series = file.series[0]
        page: Any = series.keyframe
        _require_room(series.shape)
        model = tifffile.PHOTOMETRIC(page.photometric).name
        decoded_to_rgb = model == "YCBCR" and page.compression == tifffile.COMPRESSION.JPEG
        if model not in ("MINISBLACK", "MINISWHITE", "RGB", "PALETTE") and not decoded_to_rgb:
            raise InputError(f"its colour model is {model}. Save it in grey or RGB.")
        if tifffile.EXTRASAMPLE.ASSOCALPHA in page.extrasamples:
            raise InputError("its colours are premultiplied by alpha. Save it with unassociated alpha.")
        pixels, layered = series.asarray(), "S" in series.axes
        if pixels.dtype.kind not in "biuf":
            raise InputError(f"it holds values of type {pixels.dtype}. Save real numbers.")
        if layered:
            pixels = np.moveaxis(pixels, series.axes.index("S"), -1)
        if model == "PALETTE":
            pixels, layered = (page.colormap.T >> 8).astype(np.uint8)[pixels.astype(np.intp)], True
        elif model == "MINISWHITE":
            if layered or pixels.dtype.kind not in "bu":
                raise InputError("it counts from white to black. Save it with zero for black.")
            pixels = (2**page.bitspersample - 1 - pixels).astype(pixels.dtype)
        if page.bitspersample < 8 and model != "PALETTE":
            pixels = np.rint(pixels * (255 / (2**page.bitspersample - 1))).astype(np.uint8)
        pixels = _upright(pixels, page.tags.valueof(_ORIENTATION, 1), pixels.ndim - 2 - layered)
        alpha = page.extrasamples[-1:] == (tifffile.EXTRASAMPLE.UNASSALPHA,)
        return Picture(pixels, layered, alpha, page.tags.valueof(_PROFILE))


def _require_room(shape: Sequence[int]) -> None:
    require_memory(_WORKING_MEMORY * math.prod(shape), f"restoring a picture of shape {tuple(shape)}")


def _upright(pixels: Array, orientation: int, rows: int = 0) -> Array:
    """The picture as a viewer shows it, which is the frame that the PSF is in. `rows` is the vertical axis."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(rows, rows + 1)
    flipped = {rows: (3, 4, 7, 8), rows + 1: (2, 3, 6, 7)}
    return np.flip(pixels, tuple(axis for axis, cases in flipped.items() if orientation in cases))


def image_format(path: PathLike, like: Picture) -> str:
    """The format that `path` names, if it can hold a picture of this shape."""
    name, shape = FORMATS.get(as_path(path).suffix.lower()), like.pixels.shape
    dimensions, colours = len(shape) - like.layered, shape[-1] - like.alpha if like.layered else 1
    if name is None:
        cause = f"unknown extension. Use one of {', '.join(FORMATS)}"
    elif name == "TIFF" and dimensions < 2:
        cause = "TIFF cannot hold a signal of one dimension. Use .npy"
    elif name in DEPTHS and (dimensions != 2 or colours not in (1, 3)):
        cause = f"{name} holds one grey or RGB picture, not an array of shape {shape}. Use .npy"
    elif name == "JPEG" and (like.alpha or max(shape) > _JPEG_SIDE):
        cause = f"JPEG holds no alpha channel, and no side above {_JPEG_SIDE}. Use .png or .tif"
    else:
        return name
    raise InputError(f"Cannot write {path}: {cause}.")


def write_image(path: PathLike, picture: Picture) -> None:
    """Write a picture whose type the format holds."""
    name, pixels = image_format(path, picture), np.ascontiguousarray(picture.pixels)
    if name != "NumPy" and picture.layered and pixels.shape[-1] == 1:
        picture = Picture(pixels := pixels[..., 0], profile=picture.profile)
    with replacing(path) as temporary:
        if name == "NumPy":
            with temporary.open("wb") as file:
                np.save(file, pixels)
        elif name == "TIFF":
            _write_tiff(temporary, picture)
        elif pixels.dtype == np.uint16:
            import imagecodecs

            temporary.write_bytes(imagecodecs.png_encode(pixels))
        else:
            from PIL import Image

            finest = {"quality": 95, "subsampling": 0} if name == "JPEG" else {}
            Image.fromarray(pixels).save(temporary, name, icc_profile=picture.profile, **finest)


def _write_tiff(path: Path, picture: Picture) -> None:
    import tifffile

    is_rgb = picture.layered and picture.pixels.shape[-1] - picture.alpha == 3
    tifffile.imwrite(
        path,
        picture.pixels,
        photometric="rgb" if is_rgb else "minisblack",
        planarconfig="contig" if picture.layered else None,
        extrasamples=["unassalpha"] if picture.alpha else None,
        iccprofile=picture.profile,
    )
