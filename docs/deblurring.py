"""The pictures of deblurring.md: `python docs/deblurring.py [FOLDER]`. It needs Matplotlib and PyLops."""

import sys
from pathlib import Path

import numpy as np
import pylops
from PIL import Image
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator

import tlslarge


def make_scene(side=80):
    """A disc, a ring, bars that get finer and a few stars, on black."""
    y, x = np.mgrid[:side, :side] / side
    scene = 0.8 * (np.hypot(x - 0.28, y - 0.3) < 0.16)
    scene += 0.6 * (abs(np.hypot(x - 0.7, y - 0.3) - 0.13) < 0.025)
    scene += (np.sin(55 * x**2 + 15 * x) > 0) * (abs(y - 0.7) < 0.09) * (abs(x - 0.5) < 0.38)
    scene[int(0.88 * side), side // 5 : -side // 8 : side // 5] = 1
    return scene


def save(figure, path):
    figure.savefig(path, dpi=80)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)


def main(folder):
    """Write the pictures, and return the relative error of each way to restore the scene."""
    rng, scene = np.random.default_rng(1), make_scene()
    i, j = np.ogrid[-4:5, -4:5]
    true_psf = np.exp(-(i**2 + j**2) / 4.5)
    true_psf /= true_psf.sum()
    image, psf = rng.normal(ndimage.convolve(scene, true_psf), 0.003), rng.normal(true_psf, 0.0005)

    result = tlslarge.deblur(image, psf, psf_noise=0.0005)
    save(tlslarge.plot.deblurred(result), folder / "deblurred.png")
    restored = {"blurred": image, "deblur": result.image}

    def blur(x):
        return ndimage.convolve(x.reshape(image.shape), psf, mode="constant").ravel()

    def blur_adjoint(y):
        return ndimage.correlate(y.reshape(image.shape), psf, mode="constant").ravel()

    operators = {
        "PyLops": pylops.signalprocessing.Convolve2D(image.shape, psf, offset=(4, 4)),
        "two functions": LinearOperator((image.size, image.size), blur, blur_adjoint, dtype=float),
    }
    for name, A in operators.items():
        restored[name] = tlslarge.solve(A, image.ravel(), regularization=tlslarge.Tikhonov(0.05)).x

    enclosed = tlslarge.condition(*tlslarge.gallery.blur(24, 0.7, 0.01), method="lanczos")
    save(tlslarge.plot.convergence(enclosed), folder / "convergence.png")
    save(tlslarge.plot.bounds(enclosed), folder / "bounds.png")
    return {name: np.linalg.norm(x.ravel() - scene.ravel()) / np.linalg.norm(scene) for name, x in restored.items()}


if __name__ == "__main__":
    for name, error in main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / "pictures").items():
        print(f"{name:<14} relative error {error:.3f}")
