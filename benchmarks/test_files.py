"""Reading time at two sizes. `ratio` in each result's extra_info is about 10 where reading is linear."""

import gzip
import io
import timeit

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from tests.files.samples import matlab, saved, workbook
from tlslarge._files import load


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
