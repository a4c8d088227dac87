"""What a benchmark job is, and how it is measured."""

import math
import time
import tracemalloc
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

OURS = "ipmlib"


@dataclass(frozen=True)
class Job:
    """One problem, solved by us and by the peers, and judged by one independent check.

    ``solvers`` maps names to calls without arguments, and includes ``OURS``. ``check`` takes what
    a call returned, and says whether it is accurate enough. ``yardsticks`` are timed but not
    checked, since they solve another problem. Jobs with a ``size`` also show how our time and
    memory grow within their ``group``.
    """

    group: str
    name: str
    solvers: Mapping[str, Callable[[], Any]]
    check: Callable[[Any], bool]
    yardsticks: Mapping[str, Callable[[], Any]] = field(default_factory=dict)
    size: int | None = None


class Timed(NamedTuple):
    """What a peer in another process returns: its own best time, and its answer."""

    seconds: float
    answer: Any


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows])


def best_time(call: Callable[[], Any], patience: float = 2.0) -> tuple[float, Any]:
    """The least of up to seven timings after a warm-up. A slow call's warm-up is its timing."""
    times: list[float] = []
    while len(times) < 8 and (
        sum(times) < patience or (len(times) < 2 and sum(times) < 3 * patience)
    ):
        started = time.perf_counter()
        answer = call()
        if isinstance(answer, Timed):
            return answer
        times.append(time.perf_counter() - started)
    return min(times), answer


def peak_bytes(call: Callable[[], Any]) -> float:
    """The most memory that Python and numpy held at once during the call."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] or math.nan
    finally:
        tracemalloc.stop()
