"""A small problem answers at once."""

import json
import os
import subprocess
import sys

import pytest

from .measure import QUICK, hold, once, reference, timed

FILES = ["data/mtx/well1033.mtx.gz", "data/mtx/well1033_rhs1.mtx.gz"]


@pytest.fixture
def command(shared):
    def run(**environment):
        arguments = [sys.executable, "-m", "tlslarge", "condition", *(shared / name for name in FILES), "--json"]
        environment["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode
        seconds, out = timed(subprocess.check_output, arguments, env=os.environ | environment)
        bounds = json.loads(out)["bounds"]
        assert bounds["lower"] <= reference("file", *FILES)["kappa"] <= bounds["upper"]
        return seconds

    return run


def test_a_warm_start_takes_at_most_twice_the_imports(benchmark, command):
    imports = [sys.executable, "-c", "import scipy.sparse.linalg, numba"]
    turns = once(
        benchmark, lambda: [(command(), timed(subprocess.check_call, imports)[0]) for _ in range(2 if QUICK else 9)]
    )
    ours, theirs = map(min, zip(*turns, strict=True))
    note = f"{ours:.2f} s; {theirs:.2f} s"
    hold(benchmark, "tlslarge condition on well1033", "importing SciPy and Numba", ours / theirs, most=2, note=note)


def test_a_cold_start_takes_seconds(benchmark, command, tmp_path):
    hold(
        benchmark,
        "the same with an empty cache",
        "seconds",
        once(benchmark, command, NUMBA_CACHE_DIR=str(tmp_path)),
        most=10,
    )
