"""`deblur`, against `solve`, dense algebra, finite differences and the spread over noisy copies."""

import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy import ndimage

import tlslarge
from tlslarge import Convolution, InputError, Tikhonov, deblur

SKEWED = np.array([[1, 2, 0], [1, 6, 2], [0, 1, 3]]) / 16
FIXED = Tikhonov(0.05, "laplacian")
DOCS = Path(__file__).resolve().parents[1] / "docs"


def scene(*shape):
    smooth = ndimage.gaussian_filter(np.random.default_rng(shape).standard_normal(shape), 2)
    return (smooth - smooth.min()) / np.ptp(smooth) + 0.3 * (smooth > 0)


def observe(truth, psf=SKEWED, noise=0.01):
    return ndimage.convolve(truth, psf) + noise * np.random.default_rng(1).standard_normal(truth.shape)


def matrix(apply, shape):
    return np.column_stack([apply(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))])


def blur_matrix(psf, shape):
    return matrix(lambda x: ndimage.convolve(x, psf), shape)


def dense_solver(shape, weight):
    """(image, psf) ↦ x, by regularized least squares in dense matrices."""
    R = weight**2 * matrix(lambda x: ndimage.laplace(ndimage.laplace(x)), shape)
    taps = np.array([blur_matrix(unit.reshape(3, 3), shape) for unit in np.eye(9)])

    def solve(image, psf):
        A = np.tensordot(psf.ravel(), taps, 1)
        return la.solve(A.T @ A + R, A.T @ image.ravel(), assume_a="pos")

    return solve


def jacobians(image, psf, step=1e-6):
    """Of x by the pixels and by the PSF's entries, from central differences."""
    solve = dense_solver(image.shape, FIXED.weight)
    return (
        matrix(lambda d: solve(image + step * d, psf) - solve(image - step * d, psf), image.shape) / (2 * step),
        matrix(lambda d: solve(image, psf + step * d) - solve(image, psf - step * d), psf.shape) / (2 * step),
    )


@pytest.mark.parametrize("boundary", ["reflect", "mirror", "nearest", "wrap", "constant"])
def test_deblur_is_solve_with_an_exact_convolution(boundary):
    image = observe(scene(12, 9), noise=0.05)
    result = deblur(image, SKEWED, boundary=boundary)
    A = Convolution(SKEWED, image.shape, boundary=boundary)
    solution = tlslarge.solve(A, image, noise=[0] * image.size + [1], regularization=Tikhonov(L="laplacian"))
    assert result.weight == pytest.approx(solution.weight, rel=1e-12)
    np.testing.assert_allclose(result.image, solution.x, atol=1e-10)


def test_the_image_is_the_dense_solution_at_the_weight_reported():
    image = observe(scene(10, 9), noise=0.05)
    result = deblur(image, SKEWED)
    expected = dense_solver(image.shape, result.weight)(image, SKEWED)
    np.testing.assert_allclose(result.image.ravel(), expected, atol=1e-7)


def test_kappa_and_std_are_the_norms_of_a_jacobian_from_finite_differences():
    image = observe(scene(7, 6))
    result = deblur(image, SKEWED, regularization=FIXED, image_noise=0.01, psf_noise=0.003, rtol=1e-4)
    by_pixel, by_tap = jacobians(image, SKEWED)
    # A change of the PSF is measured by the change that it makes in A.
    root = la.qr(matrix(lambda psf: blur_matrix(psf, image.shape), (3, 3)), mode="economic")[1]
    kappa = la.norm(np.hstack([by_pixel, by_tap @ la.inv(root)]), 2)
    size = np.hypot(la.norm(blur_matrix(SKEWED, image.shape)), la.norm(image))
    assert result.kappa == pytest.approx(kappa, rel=1e-4)
    assert result.kappa_rel == pytest.approx(kappa * size / la.norm(result.image), rel=1e-4)
    expected = la.norm(np.hstack([0.01 * by_pixel, 0.003 * by_tap]), axis=1)
    np.testing.assert_allclose(result.std.ravel(), expected, rtol=1e-4)


@pytest.mark.parametrize("shape", [(12, 10), (23, 22)], ids=["exact", "sampled"])
def test_std_is_within_a_fifth_of_the_spread_over_noisy_copies(shape):
    rng, psf = np.random.default_rng(2), np.array([[1, 2, 1], [2, 8, 2], [1, 2, 2]]) / 21
    clean = ndimage.convolve(scene(*shape), psf)
    copies = [(rng.normal(clean, 0.01), rng.normal(psf, 0.008)) for _ in range(100)]
    spread = np.std([deblur(*copy, regularization=FIXED).image for copy in copies], axis=0, ddof=1)

    def error(psf_noise):
        std = deblur(*copies[0], regularization=FIXED, image_noise=0.01, psf_noise=psf_noise).std
        return la.norm(std - spread) / la.norm(spread)

    assert error(0.008) < 0.2 < error(0.0)


def test_pooling_neighbours_beats_the_sampling_error_of_seven_percent():
    image, psf = observe(scene(40, 44), np.eye(3) / 3), np.eye(3) / 3
    A, L = blur_matrix(psf, image.shape), matrix(ndimage.laplace, image.shape)
    exact = 0.01 * la.norm(la.solve(A.T @ A + FIXED.weight**2 * L @ L, A.T, assume_a="pos"), axis=1)
    std = deblur(image, psf, regularization=FIXED, image_noise=0.01).std
    assert la.norm(std.ravel() - exact) < 0.04 * la.norm(exact)


def test_the_noise_is_estimated_from_the_residual():
    image = observe(scene(40, 40), noise=0.02)
    ratio = deblur(image, SKEWED).std / deblur(image, SKEWED, image_noise=0.02).std
    np.testing.assert_allclose(ratio, 1, rtol=0.15)


@pytest.mark.parametrize(
    ("psf", "noise"), [(np.eye(3) / 3, 0.03), (np.ones((5, 5)) / 25, 0.002), (np.ones((5, 5)) / 25, 0.03)]
)
def test_the_chosen_weight_is_about_as_good_as_the_best(psf, noise):
    truth = scene(48, 48)
    image = observe(truth, psf, noise)
    chosen = deblur(image, psf)
    others = [deblur(image, psf, regularization=Tikhonov(f * chosen.weight, "laplacian")) for f in (0.3, 2, 4)]
    assert la.norm(chosen.image - truth) < 1.1 * min(la.norm(other.image - truth) for other in others)


def test_an_ill_posed_matrix_gets_a_weight_about_as_good_as_the_best(shared):
    A = sp.csr_array(tlslarge.load(shared / "data" / "mat" / "shaw_100.mat")[0]).toarray()
    t = np.pi * ((np.arange(100) + 0.5) / 100 - 0.5)
    truth = 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)
    U, s, Vt = la.svd(A)
    ratios = []
    for seed in range(9):
        b = np.random.default_rng(seed).normal(A @ truth, 1e-3 * la.norm(A @ truth) / 10)
        best = min(la.norm(s / (s**2 + w**2) * (b @ U) @ Vt - truth) for w in np.logspace(-5, 0, 40))
        ratios.append(la.norm(tlslarge.solve(A, b, regularization=Tikhonov()).x - truth) / best)
    assert np.median(ratios) < 1.5
    assert max(ratios) < 5


@pytest.mark.parametrize("axis", [0, -1])
def test_colour_channels_share_a_weight_and_kappa_is_their_largest(axis):
    channels = [observe(gain * scene(6, 5) ** gain, noise=0.1) for gain in (1, 2, 3)]
    result = deblur(np.stack(channels, axis), SKEWED, channel_axis=axis, image_noise=0.01)
    fixed = Tikhonov(result.weight, "laplacian")
    alone = [deblur(channel, SKEWED, regularization=fixed, image_noise=0.01) for channel in channels]
    np.testing.assert_allclose(result.image, np.stack([one.image for one in alone], axis), atol=1e-7)
    np.testing.assert_allclose(result.std, np.stack([one.std for one in alone], axis), rtol=1e-4)
    assert result.kappa == pytest.approx(max(one.kappa for one in alone), rel=1e-2)


@pytest.mark.parametrize("shape", [(60,), (7, 6, 5)])
def test_signals_and_volumes_get_closer_to_the_scene(shape):
    psf, truth = np.random.default_rng(3).random((2,) * len(shape)), scene(*shape)
    image = observe(truth, psf := psf / psf.sum(), 0.001)
    assert la.norm((deblur(image, psf).image - truth).ravel()) < 0.5 * la.norm((image - truth).ravel())


def test_a_pickled_result_can_still_compute_what_was_left_for_later():
    result = deblur(observe(scene(6, 5), noise=0.1), SKEWED, progress=lambda step: None)
    copy = pickle.loads(pickle.dumps(result))
    assert np.array_equal(copy.image, result.image)
    np.testing.assert_allclose(copy.std, result.std, rtol=1e-4)
    assert json.loads(json.dumps(copy.to_dict(), allow_nan=False))["kappa"] == pytest.approx(result.kappa)


def test_the_psf_is_used_as_given():
    image = observe(scene(16, 16))
    assert deblur(image, 4 * SKEWED).image.mean() == pytest.approx(image.mean() / 4, rel=1e-2)


def test_a_psf_larger_than_the_image_gives_the_dense_solution():
    psf = np.random.default_rng(4).random((9, 11)) ** 8
    image = observe(scene(6, 5), psf := psf / psf.sum())
    x = deblur(image, psf, regularization=FIXED).image.ravel()
    A, L = blur_matrix(psf, image.shape), matrix(ndimage.laplace, image.shape)
    S = A.T @ A + FIXED.weight**2 * L @ L
    np.testing.assert_allclose(x, la.solve(S, A.T @ image.ravel(), assume_a="pos"), atol=1e-7)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"image": np.diag([1, np.nan, 1])}, r"image has NaN or inf, first at index \[1, 1\]"),
        ({"psf": np.zeros((3, 3))}, "PSF is zero"),
        ({"image": np.ones((8, 8, 3))}, "pass channel_axis"),
        ({"channel_axis": 2}, "no axis"),
        ({"image": np.ones((0, 4))}, "image with pixels"),
        ({"image_noise": -1}, "image_noise"),
        ({"boundary": "periodic"}, "boundary"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        deblur(**{"image": np.ones((8, 8)), "psf": SKEWED} | change)


def test_the_tutorial_makes_the_pictures_that_its_page_shows(tmp_path):
    pytest.importorskip("matplotlib")
    pytest.importorskip("pylops")
    errors = runpy.run_path(str(DOCS / "deblurring.py"))["main"](tmp_path)
    assert max(errors["deblur"], errors["PyLops"], errors["two functions"]) < 0.7 * errors["blurred"]
    made = [path.name for path in tmp_path.iterdir()]
    assert made
    for name in made:
        assert f"pictures/{name}" in (DOCS / "deblurring.md").read_text(encoding="utf-8")
        assert (DOCS / "pictures" / name).exists()
