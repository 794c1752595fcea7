"""Each operator is the matrix that SciPy builds."""

import pickle

import numpy as np
import pytest
import scipy.linalg as la

from .forms import assert_close, draw


def test_products_are_those_of_the_matrix(form, kind):
    theta = draw(form.size, kind)
    A, M = form.operator(theta), form.matrix(theta)
    assert (A.shape, A.dtype) == (M.shape, M.dtype)
    assert_close(A.toarray(), M)
    for vectors in (float, complex):
        V, U = draw((M.shape[1], 2), vectors, 1), draw((M.shape[0], 2), vectors, 2)
        assert_close(A @ V, M @ V)
        assert_close(A.H @ U, M.conj().T @ U)
        assert_close(A.T @ U[:, 0], M.T @ U[:, 0])
        assert_close(A.rmatvec(U[:, :1]), M.conj().T @ U[:, :1])


def test_a_sweep_is_a_product_an_update_and_an_adjoint_product(form, kind):
    theta = draw(form.size, kind)
    A, M = form.operator(theta), form.matrix(theta)
    v, u = draw(M.shape[1], kind, 1), draw(M.shape[0], kind, 2)
    expected = M @ v - 0.7 * u
    squares, back = A._sweep(v, -0.7, u)
    assert_close(u, expected)
    assert_close(back, M.conj().T @ expected)
    assert squares == pytest.approx(la.norm(expected) ** 2, rel=1e-14)
    assert back.flags.c_contiguous


def test_the_frobenius_norm_is_exact_at_any_scale(form, kind):
    theta = draw(form.size, kind)
    norm = la.norm(form.matrix(theta))
    for scale in (1, 1e160, 1e-160, 0):
        assert form.operator(theta)._scaled(scale).frobenius_norm == pytest.approx(scale * norm, 1e-14, 0)


def test_an_operator_keeps_its_own_copy_and_pickles(form):
    theta = draw(form.size)
    A, M = form.operator(theta), form.matrix(theta)
    theta[:] = np.nan
    assert_close(A.toarray(), M)
    copy = pickle.loads(pickle.dumps(A))
    assert type(copy) is type(A)
    assert_close(copy.toarray(), M)
