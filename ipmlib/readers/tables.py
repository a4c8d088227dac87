"""Find the table among a file's first rows, then read its columns and check every row."""

import itertools
import re
from array import array
from collections.abc import Iterator, Sequence

import numpy as np

from ipmlib import checks
from ipmlib.readers import cells, rows, textfile
from ipmlib.readers.cells import Column, are_units, has_word, is_value
from ipmlib.readers.rows import Row, trimmed
from ipmlib.readers.textfile import error_at, quoted
from ipmlib.result import Array

_BATCH_ROWS = 256
_YEAR = re.compile(r"(1[89]|2[01])\d\d")
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "blanks", "": "line ends"}


def _kind(sample: list[list[str]], column: int) -> str:
    """What most filled cells of a column are: "values" or "text", or else "nothing"."""
    present = (row[column] for row in sample if column < len(row))
    if not (filled := [cell for cell in present if not cells.is_missing(cell)]):
        return "nothing"
    return "values" if 2 * sum(map(is_value, filled)) >= len(filled) else "text"


class Layout:
    """A table's width, where its data start, and its names.

    ``sample`` holds the first data rows, from line ``start``, and ``titles`` the rows above.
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


class Table(Layout):
    """A file's table. The options are those of ``read_series``."""

    def __init__(
        self,
        name: str,
        data: bytes,
        *,
        delimiter: str | None = None,
        decimal: str | None = None,
        header: bool | None = None,
        skip: int = 0,
        sheet: str | None = None,
        encoding: str | None = None,
    ) -> None:
        self.decimal = checks.choice("decimal", decimal, (None, ".", ","))
        checks.choice("header", header, (None, True, False))
        skip = checks.integer("skip", skip)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError(f"{name} is an old or encrypted Excel file; save it as xlsx or CSV")
        if data.startswith(b"PK\x03\x04"):
            super().__init__(name, rows.sheet_rows(name, data, sheet, skip), header)
        else:
            text = textfile.decode(name, data, encoding, padded=True)
            super().__init__(name, rows.text_rows(text, delimiter, skip), header)

    def label(self, column: int) -> str:
        """A column's name, or its position."""
        return " ".join(self.names[column].split()) or f"column {column}"

    def data_columns(self) -> list[int]:
        """All but unnamed columns that are empty, or that number the rows as pandas and R do."""
        filled = {j for row in self.sample for j, cell in enumerate(row) if cell}
        used = [j for j in range(self.width) if self.names[j] or j in filled]
        labels = [row[0] for row in self.sample]
        counts = any(labels == [str(i + start) for i in range(len(labels))] for start in (0, 1))
        return used[1:] if any(self.names[1:]) and self.names[0] in ("", "#") and counts else used

    def columns(self, positions: Sequence[int], markers: Sequence[str] = ()) -> list[Column]:
        """Read the whole file once for these columns. Missing values become empty cells."""
        pieces: list[list[str]] = [[] for _ in positions]
        lines, stream = array("i"), self._data_rows()
        while batch := dict(itertools.islice(stream, _BATCH_ROWS)):
            lines.extend(batch)
            for piece, j in zip(pieces, positions, strict=True):
                piece.append("\n".join([r[j].strip().replace("\n", " ") for r in batch.values()]))
        if not lines:
            raise ValueError(f"{self.name} has no rows of data")
        if self.width == 1 and lines[-1] - lines[0] >= len(lines):
            self.notes.append("lines without a value between the rows are skipped")
        labels = [quoted(self.label(j)) if self.names[j] else self.label(j) for j in positions]
        return [
            Column(self.name, label, "\n".join(piece), np.asarray(lines)).blanked(markers)
            for label, piece in zip(labels, pieces, strict=True)
        ]

    def _data_rows(self) -> Iterator[Row]:
        """The rows up to any closing text, each as wide as the table."""
        stream, after_gap, remarked = self.source.rows(self.start), False, 0
        for line, row in stream:
            if after_gap or len(row) != self.width or not (row[0].strip() and row[-1].strip()):
                if not (filled := trimmed(row)):
                    after_gap = True
                    continue
                if self._is_text(filled, after_gap):
                    self._close((line, filled), stream, after_gap)
                    break
                if self._ends_in_remark(filled):
                    row, remarked = row[: self.width], remarked or line
                row, after_gap = self._widened(line, row), False
            yield line, row
        if remarked:
            self.notes.append(f"words after the last column are ignored, first on line {remarked}")

    def _is_text(self, row: list[str], after_gap: bool, closing: bool = False) -> bool:
        """Whether a row below the data is a remark or, after an empty line, a new header."""
        alone = len(row) == 1 or self.source.delimiter == " " or closing
        remark = alone and has_word(row[:1]) and not is_value(row[0])
        header = after_gap and not any(map(is_value, row)) and has_word(self._under_values(row))
        return self.width > 1 and (remark or header)

    def _under_values(self, row: list[str]) -> list[str]:
        return [cell for cell, kind in zip(row, self.kinds, strict=False) if kind == "values"]

    def _close(self, first: Row, rest: Iterator[Row], after_gap: bool) -> None:
        """Only text may follow the first closing line, or another table under its own names."""
        start, above = first
        for line, row in rest:
            if not (filled := trimmed(row)):
                after_gap = True
            elif self._is_text(filled, after_gap, closing=self.kinds[0] == "values"):
                above = filled
            elif after_gap and len(above) == len(filled) > 1 and not any(map(is_value, above)):
                advice = f"pass skip={start - 1} to read it"
                self.notes.append(f"another table follows, with data from line {line}; {advice}")
                return
            else:
                cause = f"{quoted(' '.join(first[1]))} interrupts the table"
                advice = f"remove it, or pass skip={start} for the rows below"
                raise error_at(self.name, start, f"{cause}; {advice}")
        self.notes.append(f"the text from line {start} on is not read as data")

    def _ends_in_remark(self, row: list[str]) -> bool:
        """Whether blanks separate words from a row whose values all stand in their columns."""
        extra = row[self.width :]
        worded = self.source.delimiter == " " and has_word(extra[:1]) and not is_value(extra[0])
        return worded and not has_word(self._under_values(row))

    def _widened(self, line: int, row: list[str]) -> list[str]:
        fits = len(trimmed(row)) <= self.width <= len(row)
        if self.source.delimiter is None:  # a sheet's cells cannot slip into another column
            fits = not any(map(is_value, row[self.width :]))
        if not fits:
            cause = f"{len(row)} cell(s), but the table has {self.width} columns"
            advice = self.advice or ', or pass delimiter= ("" for a single column) or skip='
            raise error_at(self.name, line, f"{cause}; correct the line{advice}")
        return row + [""] * (self.width - len(row))

    def numbers(self, columns: list[Column], advice: str) -> tuple[list[Array], str]:
        """The columns as floats, with NaN for missing values, and a sentence on how they were read.

        A column that fits both decimal marks follows the others, and then the rest of the table.
        """
        columns = [column.without_currency() for column in columns]
        fitting = [column.fitting_marks(self.decimal, advice + self.advice) for column in columns]
        sampled = (cell for row in self.sample for cell in self._under_values(row))
        proved = {marks[0] for marks in fitting if len(marks) == 1}
        proved = proved or cells.decimal_marks(sampled) or self._habitual_mark(columns)
        values, used = [], set()
        for column, marks in zip(columns, fitting, strict=True):
            mark, *rival = proved if len(marks) == 2 and len(proved) == 1 else marks
            if (row := column.find("[.,]")) is not None:
                if rival:
                    cause = "may have a decimal mark or a thousands mark"
                    raise column.error(row, f'{cause}; pass decimal="." or decimal=","')
                used.add(" and a decimal point" if mark == "." else " and a decimal comma")
            values.append(column.numbers(mark))
        return values, self._account(columns[0].lines) + "".join(sorted(used)) + "."

    def _habitual_mark(self, columns: list[Column]) -> set[str]:
        """What 1.234 means when no other number tells. Only spreadsheets write thousands marks."""
        source, pointed = self.source, [column for column in columns if "." in column.text]
        if not pointed or source.delimiter == ";" or any("," in column.text for column in columns):
            return set()
        cell, listed = pointed[0].first_cell(), source.delimiter in (",", " ")
        if not listed and any(column.find(r"^[^.\n]+$") is not None for column in pointed):
            return set()
        if source.delimiter is None or not listed or f'"{cell}"'.encode() in source.text.utf8:
            advice = 'pass decimal="." to confirm it, or decimal="," if the point marks thousands'
            self.notes.append(f"{quoted(cell)} is read with a decimal point; {advice}")
        return {"."}

    def _account(self, lines: np.ndarray) -> str:
        if self.source.delimiter is None:
            where = f"from the sheet {quoted(self.source.sheet.title)}"
        else:
            where = f"and split at {_SEPARATORS.get(self.source.delimiter, self.source.delimiter)}"
        names = f"the names on line {self.header_line}" if self.header_line else "no names"
        return f"Lines {lines[0]} to {lines[-1]} were read {where}, with {names}"
