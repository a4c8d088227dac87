"""The numba decorators.

numba's cache on disk notices edits to a kernel's own file only, so a kernel must not call one
from another file, or read another file's constants. One that Python calls must not return a tuple
of arrays, since numba then turns Ctrl-C into a ``SystemError``.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}  # C never calls a kernel
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder for the cache can be written, so compile in each process
        return numba.njit(**options)(function)


kernel = partial(_compiled, fastmath={"reassoc", "contract", "nsz"})  # may reorder sums, for SIMD
ordered_kernel = partial(_compiled, fastmath={"contract"})  # may only fuse a product and a sum
exact_kernel = partial(_compiled)  # rounds as the source is written
