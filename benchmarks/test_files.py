"""Reading time: against the libraries on clean files, and at two sizes, whose ratio is 10 where it is linear."""

import gzip
import io
import timeit

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from tests.files.samples import matlab, saved, workbook
from tlslarge._files import load

from .measure import QUICK, hold, once, timed


def market(M):
    return saved(scipy.io.mmwrite, sp.coo_array(M))


def boeing(M):
    text = io.StringIO()
    scipy.io.hb_write(text, sp.csc_matrix(M))
    return text.getvalue().encode()


FORMATS = {
    "mtx": (market, 100_000),
    "mtx.gz": (lambda M: gzip.compress(market(M), 1), 100_000),
    "rua": (boeing, 30_000),
    "mat": (lambda M: matlab("7", A=sp.csc_array(M)), 300_000),
    "npz": (lambda M: saved(sp.save_npz, sp.csr_array(M)), 300_000),
    "csv": (lambda M: saved(np.savetxt, M, delimiter=","), 100_000),
    "decimal-comma.csv": (lambda M: saved(np.savetxt, M, delimiter=";").replace(b".", b","), 100_000),
    "xlsx": (lambda M: workbook(data=M.tolist()), 20_000),
}
"""How to write each format, and the rows of its larger file. There are ten columns."""


@pytest.mark.parametrize("name", FORMATS)
def test_ten_times_the_rows(benchmark, tmp_path, name):
    write, rows = FORMATS[name]
    rows //= 10 if QUICK else 1

    def files(m):
        M = np.random.default_rng(0).standard_normal((m, 10))
        (path := tmp_path / f"{m}.{name}").write_bytes(write(M))
        np.save(rhs := tmp_path / f"{m}.npy", M[:, 0])
        return path, rhs

    small, large = files(rows // 10), files(rows)
    tenth = min(timeit.repeat(lambda: load(*small), number=1, repeat=3))
    A, _ = benchmark.pedantic(load, large, rounds=3)
    assert A.shape == (rows, 10)
    if benchmark.stats:
        seconds = benchmark.stats["min"]
        benchmark.extra_info.update(ratio=seconds / tenth, numbers_per_second=10 * rows / seconds)
        print(f"{name}: ratio {seconds / tenth:.1f}, {1e-5 * rows / seconds:.2g} million numbers a second")


LIBRARIES = {
    "mtx": ("scipy.io.mmread", lambda path: sp.csr_array(scipy.io.mmread(path))),
    "csv": ("numpy.loadtxt", lambda path: np.loadtxt(path, delimiter=",")),
}


@pytest.mark.parametrize("name", LIBRARIES)
def test_a_clean_file_against_the_library(benchmark, tmp_path, name):
    library, read = LIBRARIES[name]
    M = np.random.default_rng(0).standard_normal((10_000 if QUICK else 200_000, 10))
    (path := tmp_path / f"A.{name}").write_bytes(FORMATS[name][0](M))
    np.save(rhs := tmp_path / "b.npy", M[:, 0])
    assert abs(once(benchmark, load, path, rhs)[0] - read(path)).max() == 0
    ours, theirs = np.min([(timed(load, path, rhs)[0], timed(read, path)[0]) for _ in range(1 if QUICK else 7)], axis=0)
    hold(benchmark, f"time to read {M.size:,} numbers from .{name}", library, ours / theirs, most=1.5)
