"""Damaged copies of valid files, for the tests and for benchmarks/fuzz_readers.py."""

import bz2
import gzip
import re
import warnings

import numpy as np
import scipy.io
import scipy.sparse as sp

from tlslarge import InputError
from tlslarge._files import TableOptions, read_problem

from .samples import A, B, boeing, matlab, rows, saved, text_table, unzipped, workbook, zipped

TOKENS = [
    *(bytes([byte]) for byte in b"\0\xff\x80\n\r\t ,;.\"'#%()-+0D|"),
    *b"-1 1e999 nan 9999999999999999999 1000000000000 1,234 1_0 1j 1e308 sep=; \xef\xbb\xbf \xc2\xb2".split(),
    *(number.to_bytes(4, "little") for number in (0, 1, 14, 15, 2**16 + 1, 2**31, 2**32 - 1)),
]

OPTIONS = [None, None, TableOptions(drop_missing=True, header=True), TableOptions((2,), (3,), header=False)]


def _market():
    square = A[:3] + 1j * A[2:]
    matrices = [A, sp.coo_array(A), square + square.conj().T, sp.coo_array(A[:3] - A[:3].T)]
    files = [saved(scipy.io.mmwrite, matrix) for matrix in matrices]
    return [*files, gzip.compress(files[1], mtime=0), bz2.compress(files[0])]


def _boeing():
    files = [boeing("RRA", A, B), boeing("CHA", np.tril(A[:3] + 1j * A[2:]), B[:3] + 0j), boeing("pra", A)]
    return [text.encode() for text in files]


def _matlab(*versions):
    matrices = [A, sp.csc_array(A * 1j), sp.csc_array(A != 0)]
    files = [matlab(version, A=matrix, b=B) for version in versions for matrix in matrices]
    problem = {"title": "text", "A": sp.csc_array(A), "b": B}
    return files + [matlab(version, Problem=problem) for version in versions if version != "4"]


def _npz():
    layouts = ["csr", "csc", "coo", "bsr", "dia"]
    sparse = [saved(sp.save_npz, sp.coo_array(A).asformat(layout)) for layout in layouts]
    return [saved(np.savez, A=A, b=B), *sparse]


def _text():
    german = text_table(";", spell=lambda v: repr(v).replace(".", ","))
    tables = [
        text_table(),
        "Title\n# note\n\n" + text_table(" "),
        german,
        text_table("\t", False),
        "b\n1,5\n2\n",
        ',site,t,v,note\n,,s,m/s,\n7,"a, b",0.1,(2.5),\n2,c,0.4,2.9,\n3,d,1.5,4,late\n',
        '"t" "v"\n"7" 0.1 2\n"2" 0.4 2.9\n',
        ",0,1\n0,0.25,1.5\n1,NA,2.5\n2,0.5,3.5\n",
    ]
    return [table.encode() for table in tables] + [german.encode("utf-16")]


SEEDS = {
    "market": _market,
    "boeing": _boeing,
    "matlab4": lambda: _matlab("4"),
    "matlab5": lambda: _matlab("6", "7"),
    "matlab73": lambda: _matlab("7.3"),
    "npy": lambda: [saved(np.save, array) for array in (A, np.asfortranarray(A, ">f4"), B * 1j)],
    "npz": _npz,
    "text": _text,
    "xlsx": lambda: [workbook(data=rows())],
}


def mutate(data, rng):
    """Change a few bytes or words. In an archive, mostly those of a member, so that its checksum holds."""
    if data.startswith(b"PK") and rng.random() < 0.8:
        members = unzipped(data)
        name = rng.choice([name for name in members if name.endswith(".npy") or "sheet" in name])
        return zipped(members | {name: mutate(members[name], rng)})
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4])):
        k, token = rng.randrange(len(data) + 1), rng.choice(TOKENS)
        match rng.randrange(7):
            case 0:
                del data[k : k + rng.choice([1, 8, len(data)])]
            case 1:
                data[k:k] = token
            case 2:
                data[k:k] = data[rng.randrange(k + 1) :][: rng.randrange(40)]
            case 3 if words := list(re.finditer(rb"[\w.]+", bytes(data))):
                data[slice(*rng.choice(words).span())] = token
            case 4:
                data[k - k % 4 : k - k % 4 + len(token)] = token
            case _:
                data[k : k + 1] = rng.randbytes(1)
    return bytes(data)


def is_read(data, folder, rng):
    """Whether `data` is read or refused, in a random role. Any other end, even a warning, is raised."""
    path, matrix, rhs = folder / "case", folder / "A.npy", folder / "b.npy"
    if not rhs.exists():
        np.save(matrix, A)
        np.save(rhs, B)
    path.write_bytes(data)
    files = rng.choice([(path,), (path, rhs), (path, rhs), (matrix, path)])
    options = rng.choice(OPTIONS) if b"," in data[:40] else None
    try:
        with warnings.catch_warnings(action="error"):
            problem = read_problem(*files, options=options, part=rng.choice([(0, 1), (1, 3)]))
    except InputError:
        return False
    if sp.issparse(problem.A):
        problem.A.check_format()
    assert len(problem.b) == problem.A.shape[0]
    assert np.isfinite(problem.A.data if sp.issparse(problem.A) else problem.A).all()
    return True
