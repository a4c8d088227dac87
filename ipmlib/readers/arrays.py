"""Read a user's matrix, vector or image."""

import io
import os
import pickle
import re
import struct
import subprocess
import sys
import zlib
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import scipy.io
from scipy import sparse

from ipmlib import checks
from ipmlib.readers import textfile
from ipmlib.readers.rows import blaming, zip_members
from ipmlib.readers.tables import Table
from ipmlib.result import Array

_NPY, _ZIP = b"\x93NUMPY", b"PK\x03\x04"
_REAL = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[ed][-+]?[0-9]+)?"
_MARKET_VALUES = {"real": [_REAL], "double": [_REAL], "integer": [r"[-+]?[0-9]+"], "pattern": []}
_LOAD_MAT = """
import io, pickle, sys, scipy.io
variables = scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()), spmatrix=False)
pickle.dump(variables, sys.stdout.buffer)
"""
_IMAGE_FORMATS = {rb"\x89PNG": "PNG", rb"\xff\xd8\xff": "JPEG", rb"II[*+]\0|MM\0[*+]": "TIFF"}
_BITS, _PHOTOMETRY = 258, 262  # TIFF's tags
_LUMA = np.array([0.299, 0.587, 0.114])  # ITU-R BT.601


class NamedArray(NamedTuple):
    """An array, with an account of what was read and warnings for the user."""

    array: Any
    reading: str
    notes: list[str]


def read_named_array(path: textfile.FilePath, name: str | None = None, **layout: Any) -> NamedArray:
    """A finite float vector or matrix, dense or CSR, from npz, npy, mat, Matrix Market or a table.

    ``name`` picks from an npz or mat file with several arrays; a file that holds just one
    unnamed array ignores it. ``layout`` takes the options of ``Table``.
    """
    for option in layout:
        checks.choice("each option", option, Table.__init__.__kwdefaults__ or ())
    file, data = textfile.read(path)
    extension = os.path.splitext(file)[1].lower()
    members = zip_members(file, data) if data.startswith(_ZIP) else []
    if data.startswith(_NPY) or extension == ".npy":
        with blaming(file, "an npy file"):
            array: Any = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    elif any(member.endswith(".npy") for member in members) or extension == ".npz":
        array = _from_npz(file, data, members, name)
    elif data.startswith(b"MATLAB ") or extension == ".mat":
        array = _from_mat(file, data, name)
    elif b"%matrixmarket" in data[:400].replace(b"\0", b"").lower() or extension == ".mtx":
        array = _from_matrix_market(textfile.decode(file, data))
    else:
        return _from_table(Table(file, data, **layout))
    what = f"the array in {file}"
    if sparse.issparse(array):
        checks.within_limit(what, 8 * max(array.shape))
        with blaming(file, "a sparse matrix"):
            if hasattr(array, "check_format"):  # indices out of range would crash compiled code
                array.check_format(full_check=True)
                if (np.diff(array.indptr) < 0).any():
                    raise ValueError("its index pointers decrease")
    elif array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{what} must be a vector or a matrix, but has shape {array.shape}")
    array = checks.matrix(what, array) if array.ndim == 2 else checks.vector(what, array)
    return NamedArray(array.copy(), f"An array of shape {array.shape} was read.", [])


def _pick(file: str, names: Collection[str], name: str | None) -> str:
    if name in names:
        return str(name)
    matches = [key for key in names if name is None or key.casefold() == name.casefold()]
    if len(matches) != 1:
        wanted = "must hold exactly one array" if name is None else f"has no array named {name!r}"
        raise ValueError(f"{file} {wanted}; it holds {', '.join(map(repr, names)) or 'none'}")
    return matches[0]


def _from_npz(file: str, data: bytes, members: list[str], name: str | None) -> Any:
    if not members:
        raise ValueError(f"{file} cannot be read as an npz file: it is not a zip archive")
    keys = [member.removesuffix(".npy") for member in members]
    if {"format", "shape", "data"} <= set(keys):
        with blaming(file, "a sparse npz file"):
            return sparse.load_npz(io.BytesIO(data))
    key = "arr_0" if keys == ["arr_0"] else _pick(file, keys, name)
    with blaming(file, "an npz file"), np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return np.asarray(archive[key])


def _from_mat(file: str, data: bytes, name: str | None) -> Any:
    if data.startswith(b"MATLAB 7.3"):
        raise ValueError(f"{file} is a MATLAB 7.3 (HDF5) file; save it again with the option -v7")
    with blaming(file, "a MATLAB file"):
        _check_inflated_size(file, data)
        # scipy's reader can crash the interpreter on a damaged file, so it runs in another.
        command = [sys.executable, "-P", "-c", _LOAD_MAT]
        child = subprocess.run(command, input=data, capture_output=True, check=False)
        if child.returncode:
            raise ValueError("it is damaged, or is another kind of file")
        variables = pickle.loads(child.stdout)  # the child's own output, never the user's bytes
    key = _pick(file, [key for key in variables if not key.startswith("__")], name)
    array = variables[key]
    if not sparse.issparse(array) and np.asarray(array).dtype.kind not in "biufc":
        raise ValueError(f"{key!r} in {file} is text, a cell array or a struct, not numbers")
    return array


def _check_inflated_size(file: str, data: bytes) -> None:
    """A level 5 file is a 128-byte header and tagged elements, where tag 15 means compressed."""
    order = {b"IM": "<", b"MI": ">"}.get(data[126:128])
    position, total = 128, 0
    while order and position + 8 <= len(data):
        tag, size = struct.unpack_from(f"{order}II", data, position)
        position += 8
        if tag == 15:
            room = int(checks.limit_bytes("IPMLIB_MAX_FILE_GB")) - total + 1
            total += len(zlib.decompressobj().decompress(data[position : position + size], room))
            textfile.check_size(file, total)
        position += size


def _from_matrix_market(text: textfile.Text) -> Any:
    """Every line is checked first, because scipy would read 1,5 and 1D3 as 1."""
    lines = text.lines().read().lower().replace("\t", " ")
    banner = re.match(r"\s*%%?matrixmarket +matrix +(coordinate|array) +(\w+) +([\w-]+)", lines)
    if not banner or banner[2] not in _MARKET_VALUES:
        cause = "expected %%MatrixMarket matrix, coordinate or array, and a real type"
        raise textfile.error_at(text.name, 1, cause)
    # Blank lines and comments may stand anywhere.
    body = re.sub(r"%.*", "", lines).rstrip()
    indices = 2 if banner[1] == "coordinate" else 0
    sizes = re.match(r"\s*" + " +".join([r"(\d+)"] * (3 if indices else 2)) + " *$", body, re.M)
    entry = " +".join([r"[0-9]+"] * indices + _MARKET_VALUES[banner[2]])
    misfit = re.compile(rf"^(?! *({entry} *)?$).*" if sizes else r"\S.*|\Z", re.MULTILINE)
    if (found := misfit.search(body, sizes.end() if sizes else 0)) or not sizes:
        assert found
        wanted = f"an entry of a {banner[2]} {banner[1]} matrix" if sizes else "the matrix's sizes"
        line = body.count("\n", 0, found.start()) + 1
        raise textfile.error_at(text.name, line, f"{textfile.quoted(found[0])} is not {wanted}")
    rows, columns, *count = (float(size) for size in sizes.groups())
    if not rows * columns or (banner[3] != "general" and rows != columns):
        raise ValueError(f"{text.name}: a {banner[3]} matrix cannot be {rows:g} by {columns:g}")
    tidy = re.sub(r"(?m)^\s+", "", body.replace("d", "e").replace("+", ""))
    diagonal = -1 if banner[3] == "skew-symmetric" else 1
    stored = rows * columns if banner[3] == "general" else rows * (rows + diagonal) / 2
    declared, listed = count[0] if count else stored, tidy.count("\n")
    if listed != declared:
        raise ValueError(f"{text.name} declares {declared:.0f} entries, but lists {listed}")
    clean = f"%%MatrixMarket matrix {' '.join(banner.groups())}\n{tidy}\n"
    with blaming(text.name, "a Matrix Market file"):
        return scipy.io.mmread(io.BytesIO(clean.encode()), spmatrix=False)


def _from_table(table: Table) -> NamedArray:
    used = table.data_columns()
    if table.doubt and table.width > 1:  # in a vector, one entry too many shows at once
        raise ValueError(f"{table.name}: {table.doubt}")
    if not table.header_line:  # without names, only empty columns at the sides are a margin
        used = list(range(used[0], table.width))
    columns = table.columns(used)
    values, reading = table.numbers(columns, "correct it")
    for column, numbers in zip(columns, values, strict=True):
        if np.isnan(numbers).any():
            line = column.lines[np.isnan(numbers).argmax()]
            raise textfile.error_at(table.name, line, f"{column.name} has a missing value")
    array = values[0] if len(values) == 1 else np.column_stack(values)
    reading += f" Counting from 0, columns {used[0]} to {used[-1]} give the shape {array.shape}."
    return NamedArray(array, reading, table.notes)


def read_image(path: textfile.FilePath) -> NamedArray:
    """An image as a 2-D array of greys from 0 (black) to 1, with white behind transparency."""
    from PIL import Image, ImageOps

    file, data = textfile.read(path)
    formats = [kind for start, kind in _IMAGE_FORMATS.items() if re.match(start, data)]
    if not formats:
        raise ValueError(f"{file} is not a PNG, JPEG or TIFF image")
    with blaming(file, "an image"):
        Image.open(io.BytesIO(data), formats=formats).verify()  # decoding skips checksums
        stored = Image.open(io.BytesIO(data), formats=formats)
        textfile.check_size(file, 32 * stored.width * stored.height)
        tags, frames = getattr(stored, "tag_v2", {}), getattr(stored, "n_frames", 1)
        image = ImageOps.exif_transpose(stored)
        deep = image.mode[0] in "IF"  # a conversion would clip these at 255
        greys, notes = _deep_greys(image, tags) if deep else _luma(image)
    bits = data[24] if formats == ["PNG"] else np.max(tags.get(_BITS, 8))
    if bits > 8 and not deep:
        notes.append(f"its {bits} bits a channel were read as 8; plain grey keeps its depth")
    if frames > 1:
        notes.append(f"only the first of its {frames} frames was read")
    return NamedArray(greys, f"The image has {image.width} by {image.height} pixels.", notes)


def _deep_greys(image: Any, tags: Any) -> tuple[Array, list[str]]:
    """Sixteen unsigned bits have a white. Other numbers are scaled by their own range."""
    levels, notes = np.asarray(image, dtype=float), []
    if not np.isfinite(levels).all():
        raise ValueError("some pixels are not finite")
    black, white = 0.0, 2.0 ** np.max(tags.get(_BITS, 16)) - 1
    if not image.mode.startswith("I;16"):
        black, white = min(levels.min(), 0), max(levels.max(), 0)
        notes = [f"its levels from {black:.6g} to {white:.6g} were scaled to lie from 0 to 1"]
    greys = (levels - black) / (white - black or 1)
    if tags.get(_PHOTOMETRY) == 0:  # zero is white
        greys = 1 - greys
    return np.where(levels == image.info.get("transparency"), 1.0, greys), notes


def _luma(image: Any) -> tuple[Array, list[str]]:
    pixels = np.asarray(image.convert("RGBA")) / 255
    colours, opacity = pixels[..., :3], pixels[..., 3]
    coloured = (np.ptp(colours, axis=-1) * opacity).any()
    greys = np.clip(colours @ _LUMA * opacity + (1 - opacity), 0, 1)
    return greys, ["the picture is in colour, and was made grey"] if coloured else []
