"""Find the table among a file's first rows: its width, where its data start, and its names."""

import re

from ipmlib.readers import cells, rows
from ipmlib.readers.cells import are_units, has_word, is_value
from ipmlib.readers.rows import Row, trimmed
from ipmlib.readers.textfile import error_at, quoted

_YEAR = re.compile(r"(1[89]|2[01])\d\d")


def _kind(sample: list[list[str]], column: int) -> str:
    """What most filled cells of a column are: "values" or "text", or else "nothing"."""
    present = (row[column] for row in sample if column < len(row))
    if not (filled := [cell for cell in present if not cells.is_missing(cell)]):
        return "nothing"
    return "values" if 2 * sum(map(is_value, filled)) >= len(filled) else "text"


class Layout:
    """``sample`` holds the first data rows, from line ``start``, and ``titles`` the rows above.

    ``headers`` holds, by line, each row that could name the columns, and ``header_line`` is the
    one that does, or 0. ``notes`` holds warnings.
    """

    def __init__(self, name: str, source: rows.Source, header: bool | None) -> None:
        self.name, self.source = name, source
        self.notes: list[str] = []
        self.doubt = self.advice = ""  # both about first rows that may not be data
        top = rows.first_rows(source)
        if len(top) <= bool(header):
            raise ValueError(f"{name} has no rows of data")
        run = rows.longest_run(top) or [top[-1][1]]
        self.width = len(run[0])
        first = self._first_data_row(top, run[len(run) // 2 :]) if header is None else header
        self._part(top, first)
        self._find_names(header)
        if header is None and self._starts_with_labels():
            self._part(top[first:], 1)
            self._find_names(header=True)
        elif header is None and first:
            self._check_last_title()
        self.names = self.headers[self.header_line]
        self.width = max(self._filled, len(trimmed(self.names)))  # without an empty margin

    def _first_data_row(self, top: list[Row], typical: list[list[str]]) -> int:
        """Titles and the header end at the last worded row above the first complete row."""
        numeric = [j for j in range(self.width) if _kind(typical, j) == "values"]
        first = 0
        for position, (line, row) in enumerate(top):
            entries = [row[j] for j in numeric if j < len(row)] if numeric else row
            valued = any(map(is_value, entries))
            if valued and not has_word(entries) and len(entries) >= len(numeric):
                if first < position:
                    self.advice = f"; if the data start on line {line}, pass skip={line - 1}, or "
                    self.advice += f"header=True, skip={top[position - 1][0] - 1} under names"
                break
            # A row that is part values and part words may be garbled data, so it is kept.
            garbled = valued and len(trimmed(row)) <= self.width <= len(row)
            if (has_word(row) or (first and are_units(row))) and not garbled:
                first = position + 1
        if first == len(top):
            advice = "pass skip= with the number of lines above the table, or delimiter="
            raise error_at(self.name, line, f"found no rows of numbers up to here; {advice}")
        return first

    def _part(self, top: list[Row], first: int) -> None:
        """Part the titles from the data, and see what each column holds."""
        self.start, self.titles = top[first][0], dict(top[:first])
        self.sample = [row for _, row in top[first:]]
        self.kinds = [_kind(self.sample, j) for j in range(self.width)]
        self._filled = filled = min(self.width, max(len(trimmed(row)) for row in self.sample))
        for line, row in top[:first]:  # an instrument's settings may stand beside names and units
            names, settings = trimmed(self.titles.get(line - 1, [])), trimmed(row)[filled:]
            beside = settings and all(map(is_value, settings)) and are_units(row[:filled])
            if beside and len(names) == len(trimmed(row)):
                self.titles |= {line - 1: names[:filled], line: row[:filled]}

    def _find_names(self, header: bool | None) -> None:
        """Titles are searched before comments. In prose, any line of another width cuts off."""
        blanks, titles, comments = self.source.delimiter == " ", list(self.titles.items()), []
        if header is None and self.source.delimiter is not None:  # a sheet has no comment lines
            comments = list(self.source.splittings(self.start, comments=True))
        if self.source.delimiter == " " and not (header and len(titles[0][1]) == self.width):
            titles = list(self.source.splittings(self.start, comments=False))
        self.headers, self.header_line = {0: [""] * self.width}, 0
        for above, prose in ((titles[::-1], blanks), (comments[::-1], True)):
            fitting = {at: names for at, row in above if (names := self._as_names(at, row, header))}
            breaks = [at for at, row in above if at not in fitting and self._cuts_off(row, prose)]
            beside = [line for line in fitting if not breaks or line > breaks[0]]
            units = {line for line in beside if are_units(fitting[line])}
            nearest = min(beside, key=lambda at: (at in units, at + 1 not in units), default=0)
            self.headers, self.header_line = self.headers | fitting, self.header_line or nearest

    def _as_names(self, line: int, row: list[str], declared: bool | None) -> list[str]:
        """The row as one name for each column, or nothing if it cannot be that."""
        if row and row[0].endswith(":") and not row[-1].endswith(":") and not declared:
            row = row[1:]  # a label for the line
        names, below = trimmed(row), self.titles.get(line + 1)
        given = [n for n, kind in zip(names, self.kinds, strict=False) if n and kind != "text"]
        channels = below and are_units(below) and all(map(str.isdecimal, given[1:]))  # time,1,2
        worded = declared or channels or 2 * sum(map(is_value, given)) < len(given)
        enough = sum(map(bool, names)) >= min(2, self._filled) or names[:1] == [""]
        fits = len(names) <= self.width and len(row) >= self._filled
        return names + [""] * (self.width - len(names)) if worded and enough and fits else []

    def _cuts_off(self, row: list[str], amid_prose: bool) -> bool:
        """Whether a line keeps the names above it from being those of the table."""
        unlike = (amid_prose and len(row) != self.width) or any(map(is_value, row))
        return unlike and has_word(row) and not are_units(row)

    def _starts_with_labels(self) -> bool:
        """Whether the first row's numbers are names: years, dates, or 0, 1, 2… as from pandas.

        They must be unlike the cells below. A word or an empty corner beside them settles it.
        """
        top, *rest = self.sample[:10]
        valued = [j for j, cell in enumerate(top) if is_value(cell)]
        values = [top[j] for j in valued]
        below = [row[j] for row in rest for j in valued if j < len(row)]
        periods = {cell for cell in values + below if _YEAR.fullmatch(cell) or cells.is_date(cell)}
        unlike = 2 * sum(cell in periods for cell in below) < len(below)
        dated = len(values) > 1 and periods.issuperset(values) and unlike
        numbered = bool(below) and values == [str(j) for j in range(len(values))]
        settled = (dated and (has_word(top) or not top[0])) or (numbered and top == ["", *values])
        whole = numbered if top == values else len(values) > 2 and all(map(str.isdecimal, values))
        whole = whole and bool(below) and all("." in cell for cell in below[:: len(values)])
        if (dated and self.header_line) or ((dated or whole) and not (settled or self.header_line)):
            line = self.start
            advice = f"pass header=True, skip={line - 1} or header=False, skip={line - 1}"
            self.doubt = f"line {line} looks like data, but may number the columns; {advice}"
            self.notes.append(self.doubt)
        return settled and not self.header_line

    def _check_last_title(self) -> None:
        """Make sure that the last line passed over is no garbled row, nor a misfit header."""
        line, row = max(self.titles.items())
        names, split = trimmed(row), self.source.delimiter != " "
        if self.header_line and all(re.search(r"(^|\s)-?\d+[.,]\d+(\s|$)", n) for n in names):
            advice = f"if a name, pass header=True, skip={line - 1}"
            raise error_at(self.name, line, f"{quoted(row[0])} may be a name or data; {advice}")
        if not self.header_line and split and len(names) > 1 and len(row) != self.width:
            cause = f"{self.width} cells, but line {line} has {len(names)} names"
            advice = f"put numbers with commas in quotes, or pass skip={line} for a title"
            raise error_at(self.name, self.start, f"{cause}; {advice}")
        if split and line - 1 in self.titles and line - 1 in self.headers and not are_units(row):
            advice = f"if it should be, pass header=True, skip={line - 2}"
            self.notes.append(f"line {line} is not read as data; {advice}")
