"""`Noise` at scale: a line beside odrpack, and a sparse problem and a filter beside plain `solve`."""

import numpy as np
import odrpack
import pytest
import scipy.linalg as la
from scipy import signal

import tlslarge
from tlslarge import Noise, Toeplitz, gallery

from .measure import QUICK, hold, once, timed


def best(function, *args, **options):
    """The shortest of three runs, or of two slow ones. The first may load compiled kernels."""
    runs = [timed(function, *args, **options) for _ in range(2)]
    runs += [timed(function, *args, **options)] if runs[1][0] < 1 else []
    return min(runs, key=lambda run: run[0])


def test_a_line_through_a_million_points(benchmark):
    rng, m = np.random.default_rng(0), 10**4 if QUICK else 10**6
    x, (sx, sy) = rng.uniform(0, 10, m), rng.uniform(0.05, 0.5, (2, m))
    x, y = x + sx * rng.standard_normal(m), 2 * x + 1 + sy * rng.standard_normal(m)

    def ours():
        s = tlslarge.sensitivity(x[:, None], y, noise=Noise(sx, sy), intercept=True)
        return s.x, s.standard_errors()

    seconds, (beta, errors) = once(benchmark, best, ours)
    start, weights = np.polyfit(x, y, 1), {"weight_x": sx**-2, "weight_y": sy**-2}
    other, theirs = best(odrpack.odr_fit, lambda x, beta: beta[0] * x + beta[1], x, y, start, **weights)
    assert (abs(beta - theirs.beta) < 0.1 * errors).all()
    assert errors == pytest.approx(theirs.sd_beta, rel=1e-3)
    note = f"{seconds:.2g} s against {other:.2g} s, with standard errors"
    hold(benchmark, f"line through {m:,} points", "speed of odrpack", other / seconds, target=5, note=note)


def test_a_sparse_problem_with_a_level_for_every_entry(benchmark):
    rng, n = np.random.default_rng(1), 2000 if QUICK else 100_000
    A, x = gallery.sparse(n, 0)[0], rng.standard_normal(n)
    of_a, of_b = A.copy(), rng.uniform(0.003, 0.03, 2 * n)
    of_a.data = rng.uniform(0.003, 0.03, A.nnz)
    b = A @ x + of_b * rng.standard_normal(2 * n)
    A.data += of_a.data * rng.standard_normal(A.nnz)
    seconds, result = once(benchmark, best, tlslarge.solve, A, b, noise=Noise(of_a, of_b))
    other, plain = best(tlslarge.solve, A, b)
    assert result.chi_square / n == pytest.approx(1, abs=6 / np.sqrt(n))
    ours, theirs = (la.norm(fit.x - x) / la.norm(x) for fit in (result, plain))
    note = f"{seconds:.2g} s against {other:.2g} s; error {ours:.3g}, plain TLS {theirs:.3g}"
    hold(benchmark, f"Noise, sparse, {n:,} unknowns", "time of plain solve", seconds / other, most=10, note=note)


@pytest.mark.parametrize(("mode", "of_b"), [("valid", 0.1), ("valid", 0.01), ("full", 0.01)])
def test_a_long_filter_from_a_noisy_input(benchmark, mode, of_b):
    """Input and output have the power 1. A quiet output leaves Γ with the deep notches of the filter's spectrum."""
    rng, (n, samples) = np.random.default_rng(2), (100, 10_000) if QUICK else (2000, 200_000)
    u, x = rng.standard_normal(samples), rng.standard_normal(n) * np.exp(-4 * np.arange(n) / n)
    x /= la.norm(x)
    b = signal.fftconvolve(u, x, mode)
    b += of_b * rng.standard_normal(b.size)
    A = Toeplitz.convolution(u + 0.1 * rng.standard_normal(samples), n, mode)
    seconds, result = once(benchmark, best, tlslarge.solve, A, b, noise=Noise(0.1, of_b))
    other, plain = best(tlslarge.solve, A, b)
    by_columns, least_squares = (tlslarge.solve(A, b, noise=[of_a] * n + [of_b]) for of_a in (0.1, 0))
    assert result.chi_square / result.degrees_of_freedom == pytest.approx(1, abs=6 / np.sqrt(samples))
    errors = [la.norm(fit.x - x) for fit in (result, plain, by_columns, least_squares)]
    note = "error {:.3g}, plain TLS {:.3g}, TLS with the levels {:.3g}, least squares {:.3g}".format(*errors)
    what, note = (
        f"Noise(0.1, {of_b}), {n:,} taps, {samples:,} samples, {mode}",
        f"{seconds:.2g} s against {other:.2g} s; {note}",
    )
    hold(benchmark, what, "time of plain solve", seconds / other, most=20, note=note)
