"""`deblur` beside scikit-image's deconvolutions, and how its time grows with the picture."""

import os
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, ndimage, optimize
from skimage import color, data, restoration

import tlslarge

QUICK = "TLSLARGE_QUICK" in os.environ
SIDE, SMALL, LARGE = (96, 64, 256) if QUICK else (512, 512, 2048)
PICTURES = ("camera", "astronaut", "coins", "moon", "brick")
ROW, COLUMN = np.ogrid[-6:7, -6:7]
BLURS = {
    "Gaussian": np.exp(-(ROW**2 + COLUMN**2) / (2 * 2.0**2)),
    "disc": 1.0 * (ROW**2 + COLUMN**2 <= 4**2),
    "motion": np.eye(9),
}
PAD, ITERATIONS, ALLOWANCE = 64, (2, 5, 10, 20, 50, 100), 0.5
HEADER = ("picture", "blur", "blurred", "`deblur`", "Wiener, tuned", "Richardson-Lucy, tuned", "`unsupervised_wiener`")


def scene(name):
    picture = getattr(data, name)()
    grey = color.rgb2gray(picture) if picture.ndim == 3 else picture / 255
    top, left = (max(0, (n - SIDE) // 2) for n in grey.shape)
    return grey[top : top + SIDE, left : left + SIDE]


def observed(truth, blur):
    """The blurred image with 1% noise and the PSF with 2%, both in the 2-norm."""
    rng, psf = np.random.default_rng(1), BLURS[blur] / BLURS[blur].sum()

    def noisy(array, level):
        noise = rng.standard_normal(array.shape)
        return array + level * linalg.norm(array) / linalg.norm(noise) * noise

    image, psf = noisy(ndimage.convolve(truth, psf, mode="reflect"), 0.01), noisy(psf, 0.02)
    return image, psf / psf.sum()


def psnr(image, truth):
    return -10 * np.log10(np.mean((image - truth) ** 2))


def timed(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def peers(image, psf, truth):
    """Each peer as a call without arguments, with its parameter already tuned on the true picture."""
    padded, inside = np.pad(image, PAD, mode="symmetric"), (slice(PAD, -PAD),) * 2

    def wiener(exponent):
        return restoration.wiener(padded, psf, 10**exponent, clip=False)[inside]

    def lucy(iterations):  # it is meant for data that are not negative
        return restoration.richardson_lucy(padded.clip(0), psf.clip(0), iterations, clip=False)[inside]

    def unsupervised():
        return restoration.unsupervised_wiener(padded, psf, clip=False, rng=0)[0][inside]

    exponent = optimize.minimize_scalar(lambda e: -psnr(wiener(e), truth), bounds=(-6, 2)).x
    iterations, best = 0, -np.inf
    for count in ITERATIONS:
        if (quality := psnr(lucy(count), truth)) < best:
            break
        iterations, best = count, quality
    return partial(wiener, exponent), partial(lucy, iterations), unsupervised


@pytest.fixture(scope="module")
def table(request):
    rows = [HEADER, ["---"] * len(HEADER)]
    yield rows
    text = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    path = Path(__file__).parent / "results" / ("deblur-quick.md" if QUICK else "deblur.md")
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    with request.config.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
        print(f"\n\nPSNR in dB, and seconds:\n\n{text}")


@pytest.fixture(scope="module", autouse=True)
def _compiled():
    tlslarge.deblur(*observed(scene("camera")[:64, :64], "motion"))


@pytest.mark.parametrize("blur", BLURS)
@pytest.mark.parametrize("name", PICTURES)
def test_deblur_untuned_is_within_half_a_decibel_of_a_tuned_wiener_filter(benchmark, table, name, blur):
    truth = scene(name)
    image, psf = observed(truth, blur)
    result = benchmark.pedantic(tlslarge.deblur, (image, psf), rounds=1)
    runs = [(result.image, result.stats.seconds), *map(timed, peers(image, psf, truth))]
    cells = [f"{psnr(restored, truth):.2f} ({seconds:.2f} s)" for restored, seconds in runs]
    table.append([name, blur, f"{psnr(image, truth):.2f}", *cells])
    gain = float(psnr(result.image, truth) - psnr(runs[1][0], truth))
    benchmark.extra_info.update(decibels_above_wiener=gain, products=result.stats.products)
    assert QUICK or gain >= -ALLOWANCE
    assert psnr(result.image, truth) > psnr(image, truth)


def test_sixteen_times_the_pixels_take_at_most_25_times_as_long(benchmark):
    tile, copies = scene("camera")[:SMALL, :SMALL], LARGE // SMALL
    small = observed(tile, "Gaussian")
    large = observed(np.pad(tile, (0, (copies - 1) * SMALL), mode="symmetric"), "Gaussian")
    seconds = np.median([tlslarge.deblur(*small).stats.seconds for _ in range(5)])
    ratio = float(benchmark.pedantic(tlslarge.deblur, large, rounds=1).stats.seconds / seconds)
    benchmark.extra_info.update(small_seconds=float(seconds), times_as_long=ratio)
    print(f"{seconds:.2f} s at {SMALL}², and {ratio:.1f} times that at {LARGE}²")
    assert QUICK or ratio <= 25
