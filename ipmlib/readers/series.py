"""Read two columns of a user's table as a series."""

import os
import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ipmlib import checks
from ipmlib.readers import cells, textfile
from ipmlib.readers.tables import Table
from ipmlib.readers.textfile import error_at, quoted
from ipmlib.result import Array

_COMPACT_DATE = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"


class NamedSeries(NamedTuple):
    """A series, with labels for its axes, warnings, and an account of what was read."""

    t: Array
    b: Array
    x_name: str
    y_name: str
    dates: bool
    notes: list[str]
    reading: str = ""


@checks.known_options
def read_series(
    path: textfile.FilePath,
    x: str | int | None = None,
    y: str | int | None = None,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    missing: str | Sequence[str] = (),
    header: bool | None = None,
    skip: int = 0,
    sheet: str | None = None,
    encoding: str | None = None,
) -> tuple[Array, Array]:
    """Read two columns of a CSV, TSV, space-separated or xlsx file as float arrays ``t, b``.

    The file's layout is detected. Where it can be read in two ways, a ``ValueError`` names the
    line and the option that settles it. Dates in ``x`` become days since 1970-01-01. Rows keep
    their order; those with a missing value are dropped, with a warning that counts them.

    Parameters
    ----------
    path : str or path-like
    x, y : str or int, optional
        Column names, in any case, or positions from 0. The default is the first two columns
        of numbers or dates. With a single column, ``t`` counts the rows from 0.
    delimiter : str, optional
        The character between cells; " " for any run of blanks, "" for a single column.
    decimal : {".", ","}, optional
        The decimal mark. The other one then marks thousands.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February.
    date_format : str, optional
        A ``strptime`` format for ``x``, or "" to read ``x`` as numbers.
    missing : str or sequence of str
        Further spellings of a missing value, such as "-999".
    header : bool, optional
        Whether the first line read names the columns. Giving it ends the search for titles.
    skip : int
        The number of lines to ignore at the top.
    sheet : str, optional
        The name of a workbook's sheet.
    encoding : str, optional
        For text that is not Unicode or Windows-1252.
    """
    series = read_named_series(**locals())
    for note in series.notes:
        warnings.warn(f"{os.fsdecode(path)}: {note}", stacklevel=3)
    return series.t, series.b


def read_named_series(
    path: textfile.FilePath,
    x: str | int | None = None,
    y: str | int | None = None,
    *,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    missing: str | Sequence[str] = (),
    **layout: Any,
) -> NamedSeries:
    """As ``read_series``, with the columns' names; warnings are returned and not raised."""
    checks.choice("dayfirst", dayfirst, (None, True, False))
    if not isinstance(date_format, str | None):
        raise ValueError(f"date_format must be a strptime format, not {date_format!r}")
    markers = [str(marker) for marker in np.ravel(np.array(missing, dtype=object))]
    table = Table(*textfile.read(path), **layout)
    if layout.get("delimiter") is None:
        _check_not_one_column(table)
    positions = _choose_columns(table, x, y)
    columns = table.columns(positions, markers)
    if cells.is_date(columns[-1].first_cell()):
        cause = "is a date, but y must be numbers; pass x= and y="
        raise columns[-1].error(columns[-1].find(".") or 0, cause)
    dates = len(columns) == 2 and _holds_dates(columns[0], date_format)
    values = [cells.read_dates(columns[0], dayfirst, date_format)] if dates else []
    advice = "correct it, or list it in missing="
    if any(table.kinds[j] == "text" for j in positions[len(values) :]):
        advice = "choose other columns with x= and y=, or give the date_format= of dates in x"
    numeric, reading = table.numbers(columns[len(values) :], advice)
    codes = [float(marker) for marker in markers if re.fullmatch(r"-?\d+(\.\d*)?", marker)]
    for column in numeric:  # missing="-999" also covers -999.00
        column[np.isin(column, codes)] = np.nan
    t, b = [np.arange(float(numeric[0].size)), *values, *numeric][-2:]
    dropped = np.isnan(t) | np.isnan(b)
    if dropped.all():
        raise ValueError(f"{table.name}: every row has a missing value in the chosen columns")
    if dropped.any():
        count, line = f"{dropped.sum()} of {dropped.size}", columns[0].lines[dropped.argmax()]
        table.notes.append(f"dropped {count} rows for a missing value, the first on line {line}")
    t, b = t[~dropped], b[~dropped]
    x_name, y_name = ["row", *map(table.label, positions)][-2:]
    if not dates and re.search(r"\b(date|data|day|dia)\b", _plain(x_name)) and 2e4 < t.min() < 8e4:
        table.notes.append("the dates are plain numbers, so they keep the origin that they have")
    used = [f"column {j} {quoted(table.names[j])}".removesuffix(" ''") for j in positions]
    x_used, y_used = ["the row's number", *used][-2:]
    x_first = np.datetime64(round(86400 * t[0]), "s") if dates else f"{t[0]:.12g}"
    reading += f" Counting from 0, x is {x_used} and y is {y_used}."
    reading += f" The first point is ({x_first}, {b[0]:.12g})."
    return NamedSeries(t, b, x_name, y_name, dates, table.notes, reading)


def _check_not_one_column(table: Table) -> None:
    """Lines such as 3,25 are pairs under two names, or else if the first cells increase."""
    delimiter = table.source.delimiter
    if table.header_line or table.width < 2 or delimiter not in (",", " "):
        return
    lines = [delimiter.join(row) for row in table.sample]
    if all(map(cells.is_number, lines)):
        firsts = [row[0] for row in table.sample]
        counts = [float(cell) for cell in firsts if cell.removeprefix("-").isdecimal()]
        increasing = len(counts) == len(firsts) and (np.diff(counts) > 0).all()
        # A title could be the one column's name.
        if table.titles or table.decimal == delimiter or not increasing:
            cause = f"{quoted(lines[0])} may be one number or several"
            advice = f'pass delimiter="" for a single column, or delimiter="{delimiter}"'
            raise error_at(table.name, table.start, f"{cause}; {advice}")


def _holds_dates(column: cells.Column, date_format: str | None) -> bool:
    if date_format is not None:
        return bool(date_format)
    if column.first_cell() and column.find(f"^(?!({_COMPACT_DATE})?$)") is None:
        cause = 'may be a date or a number; pass date_format="%Y%m%d" or date_format=""'
        raise column.error(column.find(".") or 0, cause)
    return cells.is_date(column.first_cell())


def _choose_columns(table: Table, x: str | int | None, y: str | int | None) -> list[int]:
    """The positions of x and y, or of y alone in a table of one column."""
    chosen = _position(table, "x", x), _position(table, "y", y)
    if x is not None and chosen[0] == chosen[1]:
        raise ValueError(f"x and y must be different columns of {table.name}")
    wanted = chosen.count(None)
    others = [j for j in table.data_columns() if j not in chosen]
    others.sort(key=lambda j: ("values", "nothing", "text").index(table.kinds[j]))
    spare = sorted(others[:wanted], key=lambda j: _role(table, j))
    positions = [j for j in (chosen[0], *spare, chosen[1]) if j is not None]
    if y is None and not spare:
        raise ValueError(f"{table.name} has no column left for y; pass y=, or delimiter=")
    if len(positions) == 1 and wanted == 2:
        table.notes.append("there is one column, so x counts the rows from 0")
    if len(others) > wanted > 0:
        x_name, y_name = (quoted(table.label(j)) for j in positions)
        table.notes.append(f"using {x_name} as x and {y_name} as y; pass x= and y= for others")
    return positions


def _role(table: Table, column: int) -> tuple[bool, bool, int]:
    """Sorts a column of dates before one of numbers, and a column called y last."""
    dates = any(cells.is_date(row[column]) for row in table.sample if column < len(row))
    headers = [table.names] if table.header_line else table.headers.values()
    return not dates, any(_plain(names[column]) == "y" for names in headers), column


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _position(table: Table, argument: str, column: str | int | None) -> int | None:
    if column is None:
        return None
    if isinstance(column, bool) or not isinstance(column, str | int | np.integer):
        raise ValueError(f"{argument} must be a column's name or position, not {column!r}")
    if isinstance(column, str):
        for line, names in [(table.header_line, table.names), *table.headers.items()]:
            alike = [j for j in range(table.width) if _plain(names[j]) == _plain(column)]
            matches = [j for j in alike if names[j] == column] or alike
            if len(matches) > 1:
                cause = f"{argument}={column!r} names several columns of {table.name}"
                raise ValueError(f"{cause}; pass a position instead, one of {matches}")
            if matches:
                if line != table.header_line:
                    table.notes.append(f"line {line} is taken for the names, as it has {column!r}")
                table.header_line, table.names = line, names
                return matches[0]
    if str(column) in map(str, range(table.width)):  # the command line gives positions as text
        return int(column)
    listed = ", ".join(quoted(table.label(j)) for j in range(min(table.width, 20)))
    known = f"one of {listed}, or " if table.header_line else ""
    raise ValueError(
        f"{argument}={column!r} is not a column of {table.name}; pass {known}a position from 0 "
        f"to {table.width - 1} (header=, skip= and encoding= change how names are read)"
    )
