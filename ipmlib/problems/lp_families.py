"""Linear programs by name: those of the manifests, and seeded ones of the same shapes."""

from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy import sparse

from ipmlib import checks
from ipmlib.linear.model import LinearProgram
from ipmlib.problems.downloads import manifest, require
from ipmlib.readers.mps import read_mps
from ipmlib.result import Array


def collection(problem: str) -> str | None:
    """The manifest that lists a problem, if any does."""
    return next((name for name in ("lp", "qaplib") if problem in manifest(name)), None)


@lru_cache(maxsize=128)  # reading a file can take longer than solving it
def load(problem: str) -> LinearProgram:
    """A problem named as in a manifest, or as "family size" if it is generated."""
    if source := collection(problem):
        path = require(source, problem)
        return read_mps(path) if source == "lp" else relaxation(*read_qaplib(path))
    family, _, size = problem.partition(" ")
    if not size.isdigit():
        raise ValueError(f'{problem!r} is in no manifest, nor a family and a size like "flow 20"')
    return generated(family, int(size))


def generated(family: str, size: int) -> LinearProgram:
    """The member of a family with this size, which is also its seed. All have an optimum."""
    make = FAMILIES[checks.choice("family", family, FAMILIES)]
    return make(checks.integer("size", size, 3), np.random.default_rng(size))


def _staircase(periods: int, rng: np.random.Generator) -> LinearProgram:
    """Make, store or buy 12 goods in each period, on 5 machines: like Netlib's planning models."""
    goods, machines = 12, 5
    hours = rng.uniform(0.5, 3, (machines, goods)) * (rng.random((machines, goods)) < 0.5)
    inputs = np.triu(rng.uniform(0, 0.5, (goods, goods)) * (rng.random((goods, goods)) < 0.3), 1)
    each, size = sparse.eye_array(periods), periods * goods
    stock = sparse.eye_array(size, k=-goods) - sparse.eye_array(size)
    A = sparse.block_array(
        [
            [sparse.kron(each, np.eye(goods) - inputs), stock, sparse.eye_array(size)],
            [sparse.kron(each, hours), None, None],
        ],
        format="csc",
    )
    demand, capacity = rng.uniform(0, 20, size), rng.uniform(60, 200, periods * machines)
    c = rng.uniform(np.c_[[2, 0.1, 20]], np.c_[[9, 1, 60]], (3, size)).ravel()
    rows = np.r_[demand, np.full(len(capacity), -np.inf)], np.r_[demand, capacity]
    return LinearProgram(c, A, *rows, np.zeros(3 * size), np.repeat([np.inf, 25, np.inf], size))


def _flow(nodes: int, rng: np.random.Generator) -> LinearProgram:
    """Six commodities share the arcs of a network, as in Kennington's ken and pds problems."""
    commodities, tails = 6, np.tile(np.arange(nodes), 4)
    heads = (tails + np.r_[np.ones(nodes, int), rng.integers(1, nodes, 3 * nodes)]) % nodes
    identity = sparse.eye_array(nodes, format="csc")
    balance = sparse.kron(sparse.eye_array(commodities), identity[:, tails] - identity[:, heads])
    limited = sparse.eye_array(4 * nodes, format="csr")[nodes:]
    shared = sparse.kron(np.ones((1, commodities)), limited)
    supply = rng.integers(0, 9, (commodities, nodes)).astype(float)
    supply = (supply - rng.permuted(supply, axis=1)).ravel()
    # The first arcs form a dear ring without capacities, so every supply can be routed.
    c = (rng.uniform(1, 9, (commodities, 4 * nodes)) + 30 * (np.arange(4 * nodes) < nodes)).ravel()
    capacity = rng.uniform(2, 12, 3 * nodes)
    rows = np.r_[supply, np.full(3 * nodes, -np.inf)], np.r_[supply, capacity]
    A = sparse.vstack([balance, shared], format="csc")
    return LinearProgram(c, A, *rows, np.zeros(len(c)), np.full(len(c), np.inf))


def _mixed(rows: int, rng: np.random.Generator) -> LinearProgram:
    """Badly scaled, degenerate and with some free variables, built around a planted optimum."""
    columns = 2 * rows
    where = rng.integers(0, rows, 4 * columns), np.repeat(np.arange(columns), 4)
    entries = rng.choice([-1, 1], 4 * columns) * 10 ** rng.uniform(-1.5, 1.5, 4 * columns)
    A = sparse.csc_array((entries, where), (rows, columns))
    kind = rng.choice(4, columns, p=[0.35, 0.5, 0.1, 0.05])  # positive, zero, degenerate, free
    x, z = (10 ** rng.uniform(-1, 2, columns) * (kind % 3 == k) for k in (0, 1))
    c, b = A.T @ rng.normal(size=rows) + z, A @ x
    return LinearProgram(c, A, b, b, np.where(kind == 3, -np.inf, 0), np.full(columns, np.inf))


def _assignment(n: int, rng: np.random.Generator) -> LinearProgram:
    """Items with sparse flows, placed on a grid: like QAPLIB's scr problems."""
    flows = np.triu(rng.integers(1, 50, (n, n)) * (rng.random((n, n)) < 3 / n), 2) + np.eye(n, k=1)
    grid = np.column_stack(np.divmod(np.arange(n), 3))
    return relaxation(flows + flows.T, np.abs(grid[:, None] - grid).sum(axis=2).astype(float))


def read_qaplib(path: str | Path) -> tuple[Array, Array]:
    """The flows and distances in a QAPLIB file. The sparser matrix is taken for the flows."""
    numbers = np.array(Path(path).read_text(encoding="ascii").split(), dtype=float)
    n = int(numbers[0]) if len(numbers) else 0
    if n < 1 or len(numbers) - 2 * n * n not in (1, 2):  # n, and sometimes the best value
        raise ValueError(f"{path} must hold n and then two n×n matrices")
    flows, distances = sorted(numbers[-2 * n * n :].reshape(2, n, n), key=np.count_nonzero)
    return flows, distances


def relaxation(flows: Array, distances: Array) -> LinearProgram:
    """Padberg and Rijal's linear lower bound on Σ flows[i,k]·distances[place(i), place(k)].

    x(i,j) puts item i in place j. y(e,p) puts the two ends of a flow edge e on a pair p of places.
    """
    if not (np.array_equal(flows, flows.T) and np.array_equal(distances, distances.T)):
        raise ValueError("flows and distances must be symmetric")
    n = len(flows)
    edges, pairs = np.nonzero(np.triu(flows, 1)), np.triu_indices(n, 1)
    identity, ones, busy = sparse.eye_array(n, format="csr"), np.ones((1, n)), np.unique(edges)
    # One column for each edge or pair, with ones at its two members.
    ends, places = (sparse.csr_array((identity[i] + identity[k]).T) for i, k in (edges, pairs))
    assignment = sparse.vstack([sparse.kron(identity, ones), sparse.kron(ones, identity[:-1])])
    # Σ_l y(e,{j,l}) = x(i,j) + x(k,j), for each edge e = {i,k} and place j
    by_edge = [-sparse.kron(ends.T, identity), sparse.kron(sparse.eye_array(len(edges[0])), places)]
    # Σ_{e∋i} y(e,{j,l}) ≤ x(i,j) + x(i,l), for each item i with an edge and each pair {j,l}
    by_item = [
        -sparse.kron(identity[busy], places.T),
        sparse.kron(ends[busy], sparse.eye_array(len(pairs[0]))),
    ]
    A = sparse.block_array([[assignment, None], by_edge, by_item], format="csc")
    A.eliminate_zeros()
    counts = [2 * n - 1, by_edge[0].shape[0], by_item[0].shape[0]]
    alone = np.kron(flows.diagonal(), distances.diagonal())
    c = np.concatenate([alone, 2 * np.kron(flows[edges], distances[pairs])])
    rows = np.repeat([1, 0, -np.inf], counts), np.repeat([1.0, 0, 0], counts)
    return LinearProgram(c, A, *rows, np.zeros(len(c)), np.full(len(c), np.inf))


FAMILIES = {"staircase": _staircase, "flow": _flow, "mixed": _mixed, "assignment": _assignment}
