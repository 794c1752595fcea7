"""tlslarge and its peers. Each prepares a problem, and returns the call that is timed."""

import dataclasses
from functools import partial
from types import SimpleNamespace

import numpy as np
import scipy.fft
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh

import tlslarge
from tests.conftest import SHARED
from tlslarge import gallery

from .measure import timed


def problem(case, args):
    return tlslarge.load(*(SHARED / path for path in args)) if case == "file" else getattr(gallery, case)(*args)


def ours(case, args, opaque=False, **options):
    if case != "file":  # load the compiled kernels
        small = (
            (20, 10)
            if case == "prescribed_alpha"
            else (min(args[0], {"mesh": 32, "blur": 32, "volume": 9, "tomography": 16, "sparse": 8000}.get(case, 500)),)
        )
        tlslarge.condition(*problem(case, (*small, *args[len(small) :])))
    A, b = problem(case, args)
    A = LinearOperator(A.shape, A.matvec, A.rmatvec, dtype=A.dtype) if opaque else A
    return lambda: dataclasses.replace(tlslarge.condition(A, b, **options), x=None)


def dense_formula(case, args):
    """The paper's formula by LAPACK alone."""
    A, b = problem(case, args)

    def run():
        _, values, right = la.svd(np.column_stack([A.toarray(), b]), full_matrices=False)
        s = np.hypot(values[:-1], values[-1]) / (values[:-1] ** 2 - values[-1] ** 2)
        return SimpleNamespace(kappa=la.norm(la.solve(right[:-1, :-1], np.diag(s)), 2) / abs(right[-1, -1]))

    return run


def scipy_products(case, args):
    """A and [A b] as an expert would give them to a solver, and the list in which their products are counted."""
    from scipy import signal

    A, b = problem(case, args)
    (m, n), b, count = A.shape, b.ravel(), [0]
    if sp.issparse(A):
        forward, backward = A.dot, sp.csr_array(A.T).dot
    else:
        taps, shapes = A._taps, (A._input_shape, A._output_shape)
        modes = ("valid", "valid") if case == "fir" else ("full", "valid")

        def convolution(function, taps, shape, mode, v):
            with scipy.fft.set_workers(-1):
                return function(v.reshape(shape), taps, mode).ravel()

        def fastest(taps, shape, mode):
            functions = [signal.fftconvolve, signal.oaconvolve] + [np.convolve] * (taps.ndim == 1)
            calls = [partial(convolution, function, taps, shape, mode) for function in functions]
            return min(calls, key=lambda call: min(timed(call, np.ones(shape))[0] for _ in range(5)))

        forward, backward = fastest(taps, shapes[0], modes[0]), fastest(np.flip(taps), shapes[1], modes[1])
    v = np.random.default_rng(0).standard_normal(n)
    np.testing.assert_allclose(backward(forward(v)), A.T @ (A @ v), atol=1e-9 * la.norm(A.T @ (A @ v)))

    def counted(apply):
        def product(v):
            count[0] += 1
            return apply(v.ravel())

        return product

    # einsum, because NumPy's BLAS threads would fight those of PRIMME's BLAS
    bordered = (
        counted(lambda z: forward(z[:n]) + z[n] * b),
        counted(lambda u: np.append(backward(u), np.einsum("i,i", b, u))),
    )
    plain = counted(forward), counted(backward)
    return LinearOperator((m, n), *plain, dtype=float), LinearOperator((m, n + 1), *bordered, dtype=float), count


def recipe(case, args, tolerance):
    """PRIMME on [A b] and then on A. It yields only the paper's bounds."""
    import primme

    A, C, count = scipy_products(case, args)

    def run():
        count[0] = 0
        of_c, of_a = (primme.svds(M, k=2, which="SM", tol=tol)[1] for M, tol in ((C, 1e-8), (A, tolerance)))
        if min(len(of_c), len(of_a)) < 2:
            raise RuntimeError("PRIMME returned too few values")
        return SimpleNamespace(gap=of_a.min() ** 2 - of_c.min() ** 2, products=count[0])

    return run


def arpack(case, args):
    """The same four values by ARPACK on the normal equations, as `scipy.sparse.linalg.svds` does."""
    A, C, count = scipy_products(case, args)

    def run():
        count[0] = 0
        of_c, of_a = (eigsh(M.H @ M, k=2, which="SA", tol=tol)[0] for M, tol in ((C, 1e-8), (A, 1e-4)))
        return SimpleNamespace(gap=of_a.min() - of_c.min(), products=count[0])

    return run
