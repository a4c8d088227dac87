"""Split a user's file into rows of cells: delimited text, or a sheet of an xlsx workbook."""

import contextlib
import csv
import datetime
import decimal
import io
import itertools
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ipmlib import checks
from ipmlib.readers import cells, textfile

Row = tuple[int, list[str]]  # a line number and the cells

_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 300, 50_000
# Tabs, semicolons and bars never occur inside a number or a date; commas and spaces do.
_PLAIN_DELIMITERS, _DOUBTFUL_DELIMITERS = "\t;|", ", "
# The middle of 1,5;2,5 when split at commas, or the start of 1, 2 when split at blanks.
_TORN = re.compile(r"\d+(?:[\t;| ]+[-+]?[\d.]+)+|[-+]?[\d.]+[,;]")
_COMMENT = re.compile(
    r"""\s*+(?!
        \#N/?A | \#[A-Z/0]++[!?]        # a spreadsheet's error
        | [#%]++[,;\t|]                 # a cell that is just # or %
        | [#%]\w.*[,;\t|]"?[-+]?\d      # a row whose label starts with # or %
    )(?: [#%]+ | ```.* | (?=[-=+|:\s]++$).*(?:----|====).* )""",  # a remark, a fence or a rule
    re.VERBOSE,
)
_SENTENCE = re.compile(  # single spaces, with a sentence's joining words or its full stop
    r"(\S+ )+(the|of|and|is|are|for|with|by|d[aeo])( \S+)+|[A-Z][a-z]+( [a-z]{2,}){2,}\."
)
_PHRASE = re.compile(r"[A-Z][a-z]+( [a-z]{2,}){2,}")  # a remark, or names: "Time flow depth"


@contextlib.contextmanager
def blaming(name: str, kind: str) -> Iterator[None]:
    """Libraries fail in many ways on a damaged file; each becomes a ValueError naming it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except checks.LimitError:
        raise
    except Exception as error:
        cause = str(error)[:200] or type(error).__name__
        raise ValueError(f"{name} cannot be read as {kind}: {cause}") from None


def zip_members(name: str, data: bytes) -> list[str]:
    """The names in a zip archive, whose decompressed size is within the limit."""
    with blaming(name, "a zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        textfile.check_size(name, sum(member.file_size for member in archive.infolist()))
        return archive.namelist()


def trimmed(row: Iterable[str]) -> list[str]:
    """The cells, stripped, up to the last that is not empty."""
    stripped = [cell.strip() for cell in row]
    while stripped and not stripped[-1]:
        stripped.pop()
    return stripped


def longest_run(sample: list[Row]) -> list[list[str]]:
    """The most successive rows of one width that hold values. One without text counts thrice."""
    rows = (row for _, row in reversed(sample))  # of equal runs, titles come first
    groups = itertools.groupby(rows, lambda row: len(row) if any(map(cells.is_value, row)) else 0)
    runs = [list(run)[::-1] for width, run in groups if width]
    weights = [sum(3 if all(map(cells.is_value, row)) else 1 for row in run) for run in runs]
    return runs[weights.index(max(weights))] if runs else []


def first_rows(source: "Source") -> list[Row]:
    """The first rows that are not empty."""
    sample: list[Row] = []
    characters = 0
    for line, row in source.rows(source.skip + 1, strict=False):
        if trimmed(row):
            sample.append((line, [cell.strip() for cell in row]))
            characters += sum(map(len, row))
        if len(sample) >= (_SAMPLE_ROWS if characters < _SAMPLE_CHARACTERS else 5):
            break
    if source.delimiter is None:  # a sheet's rows end anywhere after their last filled cell
        width = max((len(trimmed(row)) for _, row in sample), default=0)
        return [(line, (row + [""] * width)[:width]) for line, row in sample]
    return sample


@dataclass(frozen=True)
class TextRows:
    """Delimited text. A space stands for any run of blanks, and "" for a single column."""

    text: textfile.Text
    delimiter: str
    skip: int

    def rows(self, start: int, strict: bool = True) -> Iterator[Row]:
        """The rows from a line onwards. Comment lines are empty rows."""
        if strict and self.text.last_padded >= start:
            raise textfile.error_at(self.text.name, self.text.last_padded, textfile.ZERO_BYTE)
        lines: Iterable[str] = itertools.islice(self.text.lines(), start - 1, None)
        if any(sign in self.text.utf8 for sign in (b"#", b"%", b"`", b"----", b"====")):
            lines = ("" if _COMMENT.match(line) else line for line in lines)
        reader = self._reader(lines, strict)
        line = start
        try:
            for row in reader:
                yield line, row
                line = start + reader.line_num
        except csv.Error as error:
            cause = f"a quotation mark is out of place, or a cell is too long ({error})"
            raise textfile.error_at(self.text.name, line, cause) from None

    def splittings(self, before: int, comments: bool) -> Iterator[Row]:
        """Each way to split into names the comments, or else the other lines, above a line."""
        top = itertools.islice(self.text.lines(), self.skip, before - 1)
        for number, line in enumerate(top, self.skip + 1):
            if bool(sign := _COMMENT.match(line)) != comments:
                continue
            line = line[sign.end() if sign else 0 :].strip()
            # A commented phrase names columns only from just above them, and with no participle.
            remark = comments and (number < before - 1 or re.search(r"[^e]ed\b", line))
            prose = _SENTENCE.fullmatch(line) or (remark and _PHRASE.fullmatch(line))
            if self.delimiter == " " and prose:
                yield number, [line]
                continue
            with contextlib.suppress(csv.Error):
                yield from ((number, trimmed(row)) for row in self._reader([line], False))
            if self.delimiter == " ":  # a name may hold single spaces, or its unit in brackets
                yield number, re.split(r"\s{2,}|\t", line)
                yield number, re.split(r"\s++(?![(\[])", line)

    def _reader(self, lines: Iterable[str], strict: bool) -> Any:
        if self.delimiter == " ":
            lines = (line.replace("\t", " ").strip() for line in lines)
        # Decoding leaves no zero bytes, so that delimiter splits nothing.
        delimiter = self.delimiter or "\0"
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def text_rows(text: textfile.Text, delimiter: str | None, skip: int) -> TextRows:
    """Rows under the given delimiter, Excel's ``sep=`` line, or the delimiter that fits best."""
    if not isinstance(delimiter, str | None) or not re.fullmatch(r'[^\w"\r\n]?', delimiter or ""):
        raise ValueError(f'delimiter must be one separating character or "", not {delimiter!r}')
    if declared := re.match(rb'"?sep=([\t ,;:|])"?[,;]*[\r\n]', text.utf8, re.IGNORECASE):
        delimiter, skip = declared[1].decode() if delimiter is None else delimiter, max(skip, 1)
    if delimiter is not None:
        return TextRows(text, delimiter, skip)
    options = ["", *_PLAIN_DELIMITERS, *_DOUBTFUL_DELIMITERS]
    return max((TextRows(text, option, skip) for option in options), key=_fit)


def _fit(source: TextRows) -> tuple[int, bool, bool, int]:
    """How well a delimiter makes a table: by regular rows, a header, and digits read."""
    try:
        sample = first_rows(source)
    except ValueError:
        return -1, False, False, 0
    values = [(row, [cell for cell in row if cells.is_value(cell)]) for _, row in sample]
    digits = sum(map(str.isdigit, "".join(cell for _, found in values for cell in found)))
    width = max(map(len, longest_run(sample)), default=0)
    if width < 2:
        return 0, False, False, 0 if source.delimiter else digits
    plain = source.delimiter in _PLAIN_DELIMITERS
    regular = [(row, found) for row, found in values if len(row) == width]
    data_rows = sum(
        len(found) >= 2 or (len(found) == 1 and plain and sum(map(bool, row)) >= 2)
        for row, found in regular
        if plain or not any(map(_is_torn, row))
    )
    has_header = any(not found for _, found in regular)
    return data_rows, plain and data_rows > 0, has_header, digits


def _is_torn(cell: str) -> bool:
    return bool(_TORN.fullmatch(cell)) and (cell[-1] == "," or not cells.is_value(cell))


@dataclass(frozen=True)
class SheetRows:
    """A worksheet, with its cells written as text that can be read in only one way."""

    sheet: Any
    name: str
    skip: int
    delimiter: None = None

    def rows(self, start: int, strict: bool = True) -> Iterator[Row]:
        """The rows from a row number onwards."""
        source = enumerate(self.sheet.iter_rows(min_row=start, values_only=True), start)
        while True:
            with blaming(self.name, "an xlsx workbook"):
                batch = list(itertools.islice(source, _SAMPLE_ROWS))
            if not batch:
                return
            yield from ((line, [_cell_text(value) for value in row]) for line, row in batch)


Source = TextRows | SheetRows


def _cell_text(value: object) -> str:
    if isinstance(value, float) and math.isfinite(value):  # 1.234 becomes 1234e-3
        sign, digits, exponent = decimal.Decimal(repr(value)).as_tuple()
        return f"{'-' if sign else ''}{''.join(map(str, digits))}e{exponent}"
    if isinstance(value, datetime.date):
        return value.isoformat()
    return "" if value is None else str(value)


def sheet_rows(name: str, data: bytes, sheet: str | None, skip: int) -> SheetRows:
    """Rows of the named sheet, or of the only visible one that holds values."""
    import openpyxl

    zip_members(name, data)
    with blaming(name, "an xlsx workbook"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()  # some programs write wrong ones
    sheets = {page.title: SheetRows(page, name, skip) for page in book.worksheets}
    if sheet is None:
        visible = [page.title for page in book.worksheets if page.sheet_state == "visible"]
        titles = [title for title in visible if longest_run(first_rows(sheets[title]))]
    else:
        titles = [title for title in sheets if title.casefold() == str(sheet).casefold()]
    if len(titles) != 1:
        found = "several sheets" if titles else "no visible sheet"
        cause = f"has {found} with numbers" if sheet is None else f"has no sheet {sheet!r}"
        raise ValueError(f"{name} {cause}; pass sheet= with one of {', '.join(map(repr, sheets))}")
    return sheets[titles[0]]
