"""One small problem, and writers for the formats that no library writes."""

import io
import zipfile

import h5py
import numpy as np
import openpyxl
import scipy.io
import scipy.sparse as sp

A = np.array([[1.5, 0, -2.25], [0, 1200.5, 0], [3, 0, 1e-3], [0, -4.125, 7], [0.1, 0, 0]])
B = np.array([0.5, -1.25, 2, 1 / 3, 4e5])
NAMES = ["température", "load", "age"]


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


def saved(save, *args, **kwargs):
    """The bytes that a library's `save(file, ...)` writes."""
    file = io.BytesIO()
    save(file, *args, **kwargs)
    return file.getvalue()


def zipped(members, compression=zipfile.ZIP_STORED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", compression) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rows(header=True):
    return [[*NAMES, "yield"]] * header + np.column_stack([A, B]).tolist()


def text_table(separator=",", header=True, spell=repr):
    lines = ([cell if isinstance(cell, str) else spell(cell) for cell in row] for row in rows(header))
    return "".join(separator.join(line) + "\n" for line in lines)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    return saved(book.save)


def boeing(code, matrix, rhs=None, form="(1P,3D23.16)", spell=lambda v: f"{v:23.16E}".replace("E", "D")):
    """A Harwell-Boeing file whose fields touch."""

    def cards(values, spell, repeat):
        values = np.ravel(values, order="F")
        fields = [spell(v) for v in (values.view(float) if np.iscomplexobj(values) else values)]
        return ["".join(fields[k : k + repeat]) for k in range(0, len(fields), repeat)]

    matrix = sp.csc_array(matrix)
    sections = [
        cards(matrix.indptr + 1, "{:2}".format, 8),
        cards(matrix.indices + 1, str, 6),
        [] if code[0] in "Pp" else cards(matrix.data, spell, 3),
        [] if rhs is None else cards(rhs, spell, 3),
    ]
    counts = [len(section) for section in sections]
    lines = [
        f"{'A title':72}KEY",
        "".join(f"{k:14}" for k in [sum(counts), *counts]),
        f"{code:14}" + "".join(f"{k:14}" for k in [*matrix.shape, matrix.nnz, 0]),
        f"{'(8I2)':16}{'(6I1)':16}{form:20}{form:20}",
        *([] if rhs is None else [f"{'F':14}{np.size(rhs) // len(rhs):14}{0:14}"]),
    ]
    return "\n".join(lines + [line for section in sections for line in section]) + "\n"


def matlab73(**variables):
    """A file laid out as MATLAB's save -v7.3 does it."""

    def stored(values):
        if np.iscomplexobj(values):
            return np.rec.fromarrays([values.real, values.imag], names="real,imag")
        return values.astype("u1") if values.dtype == bool else values

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field in value:
                put(node, field, value[field])
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        else:
            kind = "logical" if value.dtype == bool else "double"
            if sp.issparse(value):
                node, value = group.create_group(name), sp.csc_array(value)
                node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
                node["data"] = stored(value.data)
                node["ir"], node["jc"] = value.indices.astype("u8"), value.indptr.astype("u8")
            else:
                node = group.create_dataset(name, data=stored(value.reshape(len(value), -1).T))
        node.attrs["MATLAB_class"] = np.bytes_(kind)

    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + buffer.getvalue()[128:]


def matlab(version, **variables):
    if version == "7.3":
        return matlab73(**variables)
    options = {"format": "4"} if version == "4" else {"do_compression": version == "7"}
    return saved(scipy.io.savemat, variables, oned_as="column", **options)
