"""Sparse Cholesky factors of A·diag(d)·Aᵀ + diag(e): analysed once, factorised many times.

CHOLMOD does the work, through cvxopt. Without cvxopt, SuperLU stands in, several times slower.
Without pymetis, which has no wheel for some platforms, CHOLMOD's minimum degree is the only order.
"""

import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu, spsolve_triangular

from ipmlib import checks
from ipmlib.linalg.jit import exact_kernel
from ipmlib.result import Array

try:
    import cvxopt
    from cvxopt import amd, cholmod
except ImportError:
    cvxopt = None
try:
    import pymetis
except ImportError:
    pymetis = None  # type: ignore[assignment]

Indices = NDArray[np.int64]
Sparse = tuple[Indices, Indices, Array]  # a compressed matrix's starts, indices and entries

_BYTES_PER_ENTRY = 12  # a value, plus its share of indices, padding and work space
_DISSECTION_FLOPS = 3000  # per entry of the matrix; below this, METIS costs more than it saves
_SUPERNODAL_FLOPS = 40  # per entry of the factor; below this, BLAS calls cost more than they save
_DENSE_SHARE = 0.25  # of A's entries; above this, BLAS forms the product sooner
_SAMPLE = 750_000  # entries of the matrix; at worst, so many take two seconds to order
_MARGIN = 1.5  # by which a sample's factor must exceed the limit, since no order is the best
_WHOLE, _FORWARD, _PIVOTS, _BACK = (0,), (7, 4), (6,), (5, 8)  # CHOLMOD's parts of PᵀL·D·LᵀP
_OPTIONS_LOCK = threading.Lock()
_METIS_ALONE = """
import pickle, sys, pymetis
order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(*pickle.load(sys.stdin.buffer)))
pickle.dump(list(order), sys.stdout.buffer)
"""


class NormalCholesky:
    """Solves (A·diag(d)·Aᵀ + diag(e))·y = r for one sparse A and a sequence of d and e.

    ``nonzeros`` counts the factor's entries and ``flops`` the work of one factorisation. Both are
    known once this is built, which raises ``checks.LimitError`` if the factor would be too large.
    """

    def __init__(self, A: Any) -> None:
        columns = sparse.csc_array(A, dtype=np.float64, copy=True)
        columns.sum_duplicates()
        self._rows, self._columns = _arrays(columns.tocsr()), _arrays(columns)
        filled = columns.nnz > _DENSE_SHARE * columns.shape[0] * columns.shape[1]
        self._dense = columns.toarray() if filled else None
        most = int(checks.limit_bytes("IPMLIB_MAX_MEMORY_GB") / _BYTES_PER_ENTRY)
        self._starts, lower = self._pattern(most // 4)
        if lower.nnz > 2 * _SAMPLE and lower.shape[0] ** 2 / 2 > _MARGIN * most:
            # Fewer entries can only fill less, so a sample may spare the ordering of them all.
            kept = np.random.default_rng(0).random(lower.nnz) < _SAMPLE / lower.nnz
            kept[self._starts[:-1]] = True  # the diagonal
            sample = sparse.coo_array((lower.data[kept], np.array(lower.coords)[:, kept]))
            entries = _best_order(backend(sample), _MARGIN * most, np.inf)[0]
            checks.within_limit("The Cholesky factor", _BYTES_PER_ENTRY * entries / _MARGIN)
        self._backend = backend(lower)
        self.nonzeros, self.flops, order = _best_order(self._backend, most, _DISSECTION_FLOPS)
        checks.within_limit("The Cholesky factor", _BYTES_PER_ENTRY * self.nonzeros)
        self._backend.analyse(order, self.flops > _SUPERNODAL_FLOPS * self.nonzeros)

    def _pattern(self, most: int) -> tuple[Indices, sparse.coo_array]:
        """The lower triangle of AAᵀ + I, column by column, and where each column starts."""
        lengths = np.ones(size := len(self._rows[0]) - 1, np.int64)
        _walk_lower(self._rows, self._columns, lengths, lengths[:0], most)
        checks.within_limit("The normal matrix", 4 * _BYTES_PER_ENTRY * int(lengths.sum()))
        starts, owners = np.append(0, np.cumsum(lengths)), np.repeat(np.arange(size), lengths)
        _walk_lower(self._rows, self._columns, starts[:-1] + 1, found := owners.copy(), most)
        return starts, sparse.coo_array((np.ones(len(found)), (found, owners)), (size, size))

    def factor(self, d: Array, e: Array | float = 0.0, *, relative: float = 0.0) -> float:
        """Factorise, with the diagonal multiplied by 1 + ``relative``.

        Where rounding or dependent rows make a pivot non-positive, ``relative`` grows until none
        is, and the value used is returned. ``LinAlgError`` means that no such value exists.
        """
        values, diagonal_at, lower = self._backend.values, self._starts[:-1], self._backend.lower
        if self._dense is None:
            _assemble(self._rows, self._columns, d, (self._starts, lower.row, values))
        else:
            values[:] = (self._dense * d @ self._dense.T)[lower.col, lower.row]
        diagonal = values[diagonal_at] + e
        diagonal[diagonal == 0] = 1.0  # an empty row
        while relative < 1 and np.isfinite(diagonal).all():
            values[diagonal_at] = diagonal * (1 + relative)
            with suppress(ArithmeticError, RuntimeError):  # CHOLMOD's and SuperLU's breakdowns
                self._backend.factor()
                if (self._backend.inverse_pivots > 0).all():
                    return relative
            relative = max(1e-15, 30 * relative)
        raise np.linalg.LinAlgError("the normal matrix is not positive definite")

    def solve(self, rhs: Array) -> Array:
        """Apply the inverse of the last matrix factorised to a vector, or to each column."""
        return self._backend.solve(rhs, _WHOLE) if rhs.size else np.zeros(rhs.shape)

    def half_solve(self, rhs: Array, *, transposed: bool = False) -> Array:
        """Apply G⁻¹ or G⁻ᵀ, where G·Gᵀ is the last matrix factorised."""
        scale = np.sqrt(self._backend.inverse_pivots)
        if transposed:
            return self._backend.solve((rhs.T * scale).T, _BACK)
        return (self._backend.solve(rhs, _FORWARD).T * scale).T


class _Cholmod:
    def __init__(self, lower: sparse.coo_array) -> None:
        self.lower, self._values = lower, cvxopt.matrix(lower.data)
        self.values = np.asarray(self._values).reshape(-1)  # shares cvxopt's memory
        indices = (cvxopt.matrix(np.asarray(part, np.int64)) for part in lower.coords)
        self._matrix = cvxopt.spmatrix(self._values, *indices, lower.shape)

    def minimum_degree(self) -> Indices:
        return np.array(list(amd.order(self._matrix)), dtype=np.int64)

    def analyse(self, order: Indices, supernodal: bool) -> None:
        self._options = {"supernodal": 2 * supernodal, "nmethods": 1}
        self._factor = self._call(cholmod.symbolic, self._matrix, cvxopt.matrix(order))

    def factor(self) -> None:
        self._matrix.V = self._values
        self._call(cholmod.numeric, self._matrix, self._factor)
        self.inverse_pivots = np.ones(self._matrix.size[0])
        if not self._options["supernodal"]:  # then it is LDLᵀ, which accepts negative pivots
            self.inverse_pivots = self.solve(self.inverse_pivots, _PIVOTS)

    def solve(self, rhs: Array, systems: tuple[int, ...]) -> Array:
        solution = cvxopt.matrix(rhs, tc="d")
        for system in systems:
            cholmod.solve(self._factor, solution, system)
        return np.asarray(solution).reshape(rhs.shape, order="F")

    def _call(self, function: Any, *arguments: Any) -> Any:
        """cvxopt's options are global, so leave them as they were for its other users."""
        with _OPTIONS_LOCK:
            theirs, cholmod.options = cholmod.options, self._options
            try:
                return function(*arguments)
            finally:
                cholmod.options = theirs


class _SuperLU:
    def __init__(self, lower: sparse.coo_array) -> None:
        self.lower, self.values = lower, lower.data

    def minimum_degree(self) -> Indices:
        graph = _graph(self.lower)
        return _nested_dissection(graph) if pymetis else reverse_cuthill_mckee(graph, True)

    def analyse(self, order: Indices, supernodal: bool) -> None:
        self._order = order

    def factor(self) -> None:
        whole = _graph(self.lower) + sparse.diags_array(self.lower.diagonal())
        matrix = sparse.csc_array(whole[self._order][:, self._order])
        self._factor = splu(matrix, "NATURAL", 0.0, options={"SymmetricMode": True})
        self.inverse_pivots = 1 / self._factor.U.diagonal()

    def solve(self, rhs: Array, systems: tuple[int, ...]) -> Array:
        if systems == _FORWARD:
            return spsolve_triangular(self._factor.L, rhs[self._order])
        if systems == _BACK:
            return spsolve_triangular(self._factor.L.T, rhs, lower=False)[np.argsort(self._order)]
        return self._factor.solve(rhs[self._order])[np.argsort(self._order)]


def backend(lower: sparse.coo_array) -> _Cholmod | _SuperLU:
    """What orders and factorises the matrix with this lower triangle."""
    return (_Cholmod if cvxopt else _SuperLU)(lower)


def _best_order(solver: Any, most: float, worth: float) -> tuple[int, float, Indices]:
    """The factor's entries, flops and order. METIS is tried above ``worth`` flops per entry."""
    lower, order = solver.lower, solver.minimum_degree()
    entries, flops = factor_size(lower, order)
    if pymetis and (entries > most or flops > worth * lower.nnz):
        size = factor_size(lower, other := _nested_dissection(_graph(lower)))
        if (size[0] > most, size[1]) < (entries > most, flops):
            return *size, other
    return entries, flops, order


def factor_size(lower: sparse.coo_array, order: Indices) -> tuple[int, float]:
    """The entries and the flops of the factor, for this lower triangle in this order."""
    i, j = (np.argsort(order)[part] for part in lower.coords)
    places = np.sort(np.maximum(i, j) * len(order) + np.minimum(i, j))
    counts = 1.0 + np.cumsum(_count_changes(places, np.zeros((6, len(order)), np.int64)))
    return int(counts.sum()), float(np.square(counts).sum())


def _graph(lower: sparse.coo_array) -> sparse.csr_array:
    strict = sparse.tril(lower, -1, format="csr")
    return strict + strict.T


def _arrays(matrix: Any) -> Sparse:
    """One index type, so that each kernel is compiled once."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data


def _nested_dissection(graph: sparse.csr_array) -> Indices:
    """METIS's order. While it runs, METIS takes SIGTERM for its own signal of an error.

    So it runs in a process of its own if the program handles that signal.
    """
    if graph.nnz == 0:
        return np.arange(graph.shape[0])
    adjacency = _arrays(graph)[:2]
    if signal.getsignal(signal.SIGTERM) != signal.SIG_DFL and not hasattr(sys, "frozen"):
        with suppress(OSError, subprocess.CalledProcessError, pickle.UnpicklingError):
            command, given = [sys.executable, "-P", "-c", _METIS_ALONE], pickle.dumps(adjacency)
            child = subprocess.run(command, input=given, capture_output=True, check=True)
            return np.array(pickle.loads(child.stdout), dtype=np.int64)
    try:
        order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(*adjacency))
    except RuntimeError:  # METIS jumps out of its handler, which leaves the signal blocked
        if signal.SIGTERM in signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM]):
            signal.raise_signal(signal.SIGTERM)
        raise
    return np.array(order, dtype=np.int64)


@exact_kernel
def _walk_lower(A: Sparse, by_columns: Sparse, ends: Indices, found: Indices, most: int) -> None:
    """Move each column's end past its rows below the diagonal, which go to ``found`` if given."""
    (row_starts, row_columns, _), (starts, rows, _) = A, by_columns
    seen, total = np.zeros(len(ends), np.int64), 0
    for i in range(len(ends)):
        full = total + i
        for q in range(row_starts[i], row_starts[i + 1]):
            p = starts[row_columns[q]]
            while total < full and rows[p] < i:
                if seen[rows[p]] != i:
                    if len(found):
                        found[ends[rows[p]]] = i
                    seen[rows[p]], total = i, total + 1
                    ends[rows[p]] += 1
                p += 1
        if total > most:
            break


@exact_kernel
def _assemble(by_rows: Sparse, by_columns: Sparse, d: Array, lower: Sparse) -> None:
    """The lower triangle of A·diag(d)·Aᵀ, written into its fixed pattern."""
    (row_starts, row_columns, row_values), (starts, rows, entries) = by_rows, by_columns
    lower_starts, lower_rows, values = lower
    work = np.zeros(len(row_starts) - 1)
    above = np.zeros(len(d), np.int64)  # each column's entries above the current row
    for j in range(len(work)):
        for q in range(row_starts[j], row_starts[j + 1]):
            k = np.uint64(row_columns[q])
            weight = row_values[q] * d[k]
            for p in range(np.uint64(starts[k] + above[k]), np.uint64(starts[k + np.uint64(1)])):
                work[np.uint64(rows[p])] += weight * entries[p]
            above[k] += 1
        for p in range(np.uint64(lower_starts[j]), np.uint64(lower_starts[j + 1])):
            i = np.uint64(lower_rows[p])
            values[p], work[i] = work[i], 0.0


@exact_kernel
def _count_changes(places: Indices, work: Indices) -> Indices:
    """Each column's entries less the previous one's, by walking each row's elimination subtree.

    ``places`` are row · size + column. A chain of consecutive columns is crossed in one step.
    """
    changes, chain = work[0], work[1]  # a chain is known by its first column
    end, parent, seen, reached = work[2], work[3], work[4], work[5]
    size, k = len(chain), 0
    for i in range(size):
        while k < len(places) and places[k] < (i + 1) * size:
            j, k = places[k] - i * size, k + 1
            while j < i:
                c, onward = chain[j], i
                if seen[c] != i:
                    seen[c], reached[c] = i, end[c] + 1
                    onward = parent[c] = parent[c] or i
                if j < reached[c]:
                    changes[j] += 1
                    changes[reached[c]] -= 1
                    reached[c] = j
                j = onward
        c = chain[i] = chain[i - 1] if i and parent[chain[i - 1]] == i else i
        end[c], parent[c] = i, 0
    return changes
