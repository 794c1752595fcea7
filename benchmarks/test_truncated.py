"""Several right-hand sides, a free network and a truncated kernel, beside the plain problems."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg as la

import tlslarge
from tlslarge import gallery

from .measure import QUICK, hold, once, size, timed

N = size(3000, 100_000, 100_000)


def best(*args, **options):
    return min((timed(tlslarge.condition, *args, **options) for _ in range(2)), key=lambda run: run[0])


def several(n, noise, d):
    rng, A = np.random.default_rng(1), gallery.sparse(n, noise)[0]
    B, errors = A @ rng.standard_normal((n, d)), rng.standard_normal((2 * n, d))
    return A, B + noise * la.norm(B) / la.norm(errors) * errors


def assert_solves(A, B, result):
    """Z = [X; -I] spans an invariant subspace of CᴴC."""
    Z, R = np.r_[result.x, -np.eye(B.shape[1])], A @ result.x - B
    image = np.r_[A.T @ R, B.T @ R]
    assert la.norm(image - Z @ la.lstsq(Z, image)[0]) <= 1e-9 * la.norm(Z) * la.norm(B)
    assert result.bounds.lower <= result.bounds.upper <= 1.01 * result.bounds.lower


@pytest.mark.parametrize(("n", "noise", "most"), [(N, 0.01, 6), (size(100, 3000, 10_000), 0.2, None)])
def test_four_right_hand_sides(benchmark, n, noise, most):
    A, B = several(n, noise, 4)
    (seconds, result), (one, _) = once(benchmark, best, A, B), best(A, B[:, 0])
    assert_solves(A, B, result)
    note = f"{seconds:.3g} s, {result.stats.products:,} products"
    hold(benchmark, f"sparse({n}, {noise}) with four b", "time for one", seconds / one, most=most, note=note)


def test_a_network_with_no_fixed_point(benchmark):
    A, b = gallery.network(N, 0.001, fixed=0)
    (seconds, result), (fixed, _) = once(benchmark, best, A, b, rank="auto"), best(*gallery.network(N, 0.001))
    assert abs(result.x.mean()) < 1e-10 * la.norm(result.x)
    assert result.rank == N - 1
    gradient = A.T @ (A @ result.x - b) - result.spectrum.ab_min**2 * result.x
    assert la.norm(gradient) <= 1e-10 * la.norm(result.x)
    hold(benchmark, f"network({N}, fixed=0)", "time for fixed=1", seconds / fixed, most=3, note=f"{seconds:.3g} s")


@pytest.mark.parametrize("width", size([0.06], [0.06, 0.03], [0.06, 0.03, 0.02]))
def test_rank_twenty_of_a_gaussian_kernel(benchmark, width):
    t = np.arange(N) / N
    A = tlslarge.Toeplitz(np.exp(-((t / width) ** 2) / 2) / N)
    b = A @ np.sin(7 * t)
    b += 1e-6 * b.std() * np.random.default_rng(0).standard_normal(N)
    tracemalloc.start()
    seconds, result = once(benchmark, timed, tlslarge.condition, A, b, rank=20)
    vectors = tracemalloc.get_traced_memory()[1] / (16 * N)
    tracemalloc.stop()
    assert la.norm(A @ result.x - b) < 0.05 * la.norm(b)
    assert QUICK or vectors < 25 * 20
    note = f"{seconds:.3g} s; memory for {vectors:.0f} pairs of vectors"
    hold(benchmark, f"rank 20 of a Gaussian of width {width}", "products", result.stats.products, most=2000, note=note)
