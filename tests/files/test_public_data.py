"""The public matrices, against SciPy's readers and against their twins in other formats."""

import h5py
import numpy as np
import pytest
import scipy.io

from tlslarge import InputError
from tlslarge._files import load

from .samples import dense, saved

REFUSED = {"c32.mtx": "zero-based", "lock1074.pse": "unassembled", "young3c.csa": "both sides"}
WITH_RHS = {"illc1033.rra", "well1850.rra", "lp_afiro.rra", "Maragal_1.mat", "shaw_100.mat", "heat_100.mat"}


@pytest.fixture
def matrix_of(file):
    return lambda path, m: dense(load(path, file(saved(np.save, np.ones(m))))[0])


def test_each_file_alone_is_a_problem_or_says_why_not(shared):
    paths = sorted(path for folder in ("hb", "mat", "mtx") for path in shared.glob(f"data/{folder}/*"))
    assert {path.name for path in paths} > WITH_RHS | set(REFUSED)
    for path in paths:
        if path.name in WITH_RHS:
            A, b = load(path)
            assert b.shape == A.shape[:1]
        else:
            with pytest.raises(InputError, match=REFUSED.get(path.name, "no right-hand side")):
                load(path)


def test_matrix_market_files_equal_scipys_reading(shared, matrix_of):
    for path in shared.glob("data/mtx/*"):
        if path.name not in REFUSED:
            expected = dense(scipy.io.mmread(path))
            assert np.array_equal(matrix_of(path, len(expected)), expected), path


def test_matlab_files_equal_scipys_or_h5pys_reading(shared, matrix_of):
    for path in shared.glob("data/mat/*"):
        if h5py.is_hdf5(path):
            with h5py.File(path) as hdf5:
                expected = hdf5["testdouble"][()].T
        else:
            (expected,) = (v for name, v in scipy.io.loadmat(path).items() if not name.startswith("__"))
            if path.name in WITH_RHS:
                assert np.array_equal(load(path)[1], dense(expected["b"].item()).ravel())
            expected = dense(expected["A"].item() if expected.dtype.names else expected)
        assert np.array_equal(matrix_of(path, len(expected)), expected), path


@pytest.mark.parametrize("name", ["illc1033", "well1850"])
def test_harwell_boeing_problems_equal_their_twins(shared, name):
    A, b = load(shared / f"data/hb/{name}.rra")
    assert np.array_equal(A.toarray(), scipy.io.mmread(shared / f"data/mtx/{name}.mtx.gz").toarray())
    assert np.array_equal(b, scipy.io.mmread(shared / f"data/mtx/{name}_rhs1.mtx.gz").ravel())


def test_the_other_harwell_boeing_files_are_the_matrices_that_they_name(shared, matrix_of):
    hb = shared / "data/hb"
    assert np.array_equal(matrix_of(hb / "lp_afiro.rra", 27), dense(scipy.io.mmread(hb / "../mtx/lp_afiro.mtx")))
    neighbours = abs(np.subtract.outer(range(5), range(5))) <= 1
    assert np.array_equal(matrix_of(hb / "lap_25.rb", 25), np.kron(neighbours, neighbours))
    stiffness = matrix_of(hb / "bcsstk01.rsa", 48)
    assert np.array_equal(stiffness, stiffness.T)
    assert np.linalg.eigvalsh(stiffness)[0] > 0
    assert matrix_of(hb / "farm.rb", 7)[:, 6].tolist() == [4, 1, 15, 40, 0, 0, 0]
