"""The library and the command on one, two and three ranks."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from tlslarge import gallery

from .oracle import truth

ROOT = Path(__file__).parents[1]
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}")
CHECKS = ["enclosures", "empty_ranks", "other_error_models", "unequal_rounding", "faults"]

pytestmark = pytest.mark.skipif(not (MPIEXEC and importlib.util.find_spec("mpi4py")), reason="needs the extra `mpi`")


def mpiexec(ranks, *arguments, timeout=200):
    """Single-threaded ranks. A hang ends as a failure."""
    limits = {"OPENBLAS_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1", "MPIEXEC_TIMEOUT": str(timeout)}
    command = [MPIEXEC, "-n", str(ranks), sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, cwd=ROOT, env=os.environ | limits, capture_output=True, text=True, timeout=timeout + 9
    )


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_every_rank_gets_the_right_answer_or_the_same_error(ranks):
    done = mpiexec(ranks, "-m", "mpi4py", "-m", "tests.on_ranks", *CHECKS)
    assert done.stdout.split("\n")[:-1] == [f"passed {name}" for name in CHECKS], done.stderr


@pytest.fixture
def files(tmp_path):
    A, b = gallery.sparse(25, 0.1)
    scipy.io.mmwrite(tmp_path / "A.mtx", A)
    np.save(tmp_path / "b.npy", b)
    return tmp_path / "A.mtx", tmp_path / "b.npy", truth(A, b)


@pytest.mark.parametrize(("ranks", "command"), [(2, "condition"), (3, "solve")])
def test_the_command_splits_the_rows_and_prints_once(files, tmp_path, ranks, command):
    *paths, t = files
    done = mpiexec(ranks, "-m", "tlslarge", command, *paths, "--json", "-o", tmp_path / "x.npy")
    result = json.loads(done.stdout)
    assert result["kappa"] == pytest.approx(t.kappa, rel=1e-2)
    np.testing.assert_allclose(np.load(tmp_path / "x.npy"), t.x, rtol=1e-9)
    if command == "solve":
        assert np.linalg.norm(result["residual"]) == pytest.approx(t.ab_min / t.alpha)


def test_a_fault_in_one_ranks_rows_ends_the_command_with_one_message(tmp_path):
    A = np.eye(6, 2)
    A[-1, 0] = np.nan
    np.savez(tmp_path / "p.npz", A=A, b=np.ones(6))
    done = mpiexec(2, "-m", "tlslarge", "condition", tmp_path / "p.npz")
    assert (done.returncode, done.stdout, done.stderr.count("NaN")) == (2, "", 1)


def test_the_script_of_the_manual_runs():
    assert mpiexec(2, "docs/rows_over_mpi.py").stdout.count("of x correct.") == 1
