"""Structured matrices as operators whose products are quicker, and the same up to rounding."""

import math
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator
from scipy.spatial import KDTree

from ipmlib.linalg.jit import kernel
from ipmlib.result import Array

_VIEWS = 8
_TILE = 32  # pixels a side: eight views of a tile stay in the nearest caches
_RUN = 4  # entries of a ray that are taken together


def folded(A: Any) -> LinearOperator:
    """A scan's sparse matrix, or a dense one that is symmetric and Toeplitz."""
    operator = _by_mirror_images(sparse.csr_array(A)) if sparse.issparse(A) else _by_transforms(A)
    operator.matrix = A
    return operator


def _by_transforms(A: Array) -> LinearOperator:
    n = len(A)
    if not (np.array_equal(A[1:, 1:], A[:-1, :-1]) and np.array_equal(A[0], A[:, 0])):
        raise ValueError("only a symmetric Toeplitz matrix, or a scan, can be folded")
    response = fft.rfft(np.concatenate([A[0], [0], A[0, :0:-1]]))

    def product(x: Array) -> Array:
        return fft.irfft(response * fft.rfft(x.ravel(), 2 * n))[:n]

    return LinearOperator(A.shape, product, product, dtype=float)


def _by_mirror_images(A: sparse.csr_array) -> LinearOperator:
    """Most parallel rays are images of one another under the eight symmetries of a square.

    So an eighth of the rows, applied to eight views of the picture, give all the products.
    """
    side = math.isqrt(A.shape[1])
    if side**2 != A.shape[1]:
        raise ValueError("only the scan of a square picture can be folded")
    pixels = np.arange(side**2).reshape(side, side)
    turned = [np.rot90(face, turns).ravel() for face in (pixels, pixels.T) for turns in range(4)]
    views = np.stack(turned, axis=1)
    # Rows are recognised by what they make of two random pictures.
    probes = np.random.default_rng(0).standard_normal((A.shape[1], 2))
    marks = (A @ probes[views].reshape(len(views), -1)).reshape(-1, 2)
    twins = KDTree(marks).query(A @ probes, _VIEWS, distance_upper_bound=1e-10)[1]
    row, view = np.divmod(twins.min(axis=1), _VIEWS)
    kept, position = np.unique(row, return_inverse=True)
    slots, tiles = (position * _VIEWS + view).astype(np.uint32), _tiled(A[kept], views, side)

    def forward(x: Array) -> Array:
        sums = _aligned(len(kept))
        _project(tiles, np.asarray(x, float).ravel(), _aligned(_TILE**2 + 1), sums)
        return sums[slots]

    def backward(y: Array) -> Array:
        sums, x = _aligned(len(kept)), np.zeros(side**2)
        np.add.at(sums, slots, y.ravel())
        _back_project(tiles, x, _aligned(_TILE**2 + 1), sums)
        return x

    return LinearOperator(A.shape, forward, backward, dtype=float)


def _tiled(rays: sparse.csr_array, views: np.ndarray, side: int) -> tuple[np.ndarray, ...]:
    """Cut each ray at the tiles' edges, and each piece into runs of ``_RUN`` entries.

    Returns each tile's first run; each run's ray, places in its tile, and lengths; and the pixels
    that each tile's places show in the eight views. Short runs are padded at a spare place.
    """
    across, entries = -(-side // _TILE), rays.tocoo()
    block, within = np.divmod(np.indices((side, side)).reshape(2, -1), _TILE)
    tile, place = block[0] * across + block[1], within[0] * _TILE + within[1]
    shown = np.zeros((across**2, _TILE**2, _VIEWS), np.uint32)
    shown[tile, place] = views
    piece = tile[entries.col] * rays.shape[0] + entries.row
    order = np.argsort(piece, kind="stable")
    pieces, first, counts = np.unique(piece[order], return_index=True, return_counts=True)
    runs = -(-counts // _RUN)
    at = np.repeat(_RUN * (np.cumsum(runs) - runs) - first, counts) + np.arange(len(order))
    places, lengths = np.full(_RUN * runs.sum(), _TILE**2, np.uint16), np.zeros(_RUN * runs.sum())
    places[at], lengths[at] = place[entries.col[order]], entries.data[order]
    owner, ray = np.divmod(np.repeat(pieces, runs), rays.shape[0])
    starts = np.searchsorted(owner, np.arange(across**2 + 1)).astype(np.uint64)
    by_run = places.reshape(-1, _RUN), lengths.reshape(-1, _RUN)
    return starts, ray.astype(np.uint32), *by_run, shown.reshape(across**2, -1)


def _aligned(count: int) -> Array:
    """Zeros for ``count`` groups of eight, each of which fills one cache line."""
    zeros = np.zeros((count + 1) * _VIEWS)
    return zeros[-zeros.ctypes.data % 64 // 8 :][: count * _VIEWS]


# numba does not vectorise a loop of eight, so the views are one LLVM vector, which the compiler
# splits into whatever registers the processor has.
_VECTOR = ir.VectorType(ir.DoubleType(), _VIEWS)


class _Eight(types.Type):
    """numba's name for that vector."""


_intrinsic: Any = extending.intrinsic  # callers leave out the first argument
_EIGHT = _Eight("eight views")
extending.register_model(_Eight)(partial(extending.models.PrimitiveModel, be_type=_VECTOR))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [args[1]])


@_intrinsic
def _load(_: Any, array: Any, group: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _EIGHT(array, types.uint64), emit


@_intrinsic
def _store(_: Any, array: Any, group: Any, eight: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, types.uint64, _EIGHT), emit


@_intrinsic
def _add(_: Any, total: Any, scale: Any, eight: Any) -> Any:
    """total + scale·eight."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        scales = _VECTOR(None)
        for lane in range(_VIEWS):
            scales = builder.insert_element(scales, args[1], ir.IntType(32)(lane))
        product = builder.fmul(scales, args[2], flags=["contract"])
        return builder.fadd(args[0], product, flags=["contract"])

    return _EIGHT(_EIGHT, types.float64, _EIGHT), emit


@kernel
def _project(tiles: Any, x: Array, tile: Array, sums: Array) -> None:
    starts, rays, places, lengths, shown = tiles
    for t in range(len(shown)):
        for j, pixel in enumerate(shown[t]):
            tile[j] = x[pixel]
        for run in range(starts[t], starts[t + 1]):
            total = _load(tile, _TILE**2)  # the spare place holds zeros
            for k in range(_RUN):
                total = _add(total, lengths[run, k], _load(tile, places[run, k]))
            _store(sums, rays[run], _add(_load(sums, rays[run]), 1.0, total))


@kernel
def _back_project(tiles: Any, x: Array, tile: Array, sums: Array) -> None:
    starts, rays, places, lengths, shown = tiles
    for t in range(len(shown) - 1, -1, -1):  # the last tiles projected are still in the cache
        tile[:] = 0
        for run in range(starts[t], starts[t + 1]):
            total = _load(sums, rays[run])
            for k in range(_RUN):
                place = places[run, k]
                _store(tile, place, _add(_load(tile, place), lengths[run, k], total))
        for j, pixel in enumerate(shown[t]):
            x[pixel] += tile[j]
