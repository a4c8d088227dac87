"""Read a linear program from an MPS file, in free or fixed format."""

import math
import re
import warnings
from array import array
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ipmlib import checks
from ipmlib.linear.model import LinearProgram
from ipmlib.readers import textfile
from ipmlib.readers.textfile import quoted
from ipmlib.result import Array

_INFINITE = 1e20
_REFUSED = {
    **dict.fromkeys(["QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "HESSIAN"], "quadratic"),
    **dict.fromkeys(["SOS", "SETS"], "special ordered set"),
    **dict.fromkeys(["INDICATORS", "GENCONS", "PWLOBJ", "LAZYCONS", "USERCUTS"], "discrete"),
    "CSECTION": "conic",
}
_TAKE_A_VALUE = ("NAME", "OBJSENSE", "OBJNAME")
_SECTIONS = (*_TAKE_A_VALUE, "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
# What each type of bound sets on each side. None stands for the number on its line.
_BOUNDS = {
    "lower": {"LO": None, "LI": None, "FX": None, "FR": -math.inf, "MI": -math.inf, "BV": 0.0},
    "upper": {"UP": None, "UI": None, "FX": None, "FR": math.inf, "PL": math.inf, "BV": 1.0},
}
_FIXED_FIELDS = re.compile(r" (..) (.{8})  (.{8})  (.{13})  (.{8})  (.{23})")
_PULP_MAXIMIZE = re.compile(r"\*\s*SENSE:\s*MAX", re.IGNORECASE)
# A comment or an objective's sense, with which a file in CPLEX's LP format begins.
_LP_FORMAT = re.compile(r"\\|(max|min)(imi[sz]e|imum)?$", re.IGNORECASE)
# lp_solve's has C's comments, a colon after the sense, and a semicolon after each statement.
_LP_SOLVE_FORMAT = re.compile(r"/[*/]|(max|min)\w* ?:|.*;$", re.IGNORECASE)
_NO_NAME = " " * 12  # in fixed format, a line's first name ends in this column


@checks.known_options
def read_mps(
    path: textfile.FilePath, *, relax_integers: bool = False, maximize: bool | None = None
) -> LinearProgram:
    """Read a linear program for ``solve_lp`` from an MPS file.

    The format (free or fixed), compression (gzip, bzip2 or xz) and encoding are detected.
    The first N row is the objective, and minus its right-hand side is the objective's constant.
    Bounds and right-hand sides of magnitude 1e20 or more are infinite.

    Parameters
    ----------
    path : str or path-like
    relax_integers : bool
        Read integer variables as continuous ones. By default they are refused.
    maximize : bool, optional
        Overrides the file's sense: its OBJSENSE, or else PuLP's comment ``*SENSE:Maximize``.

    Returns
    -------
    LinearProgram
        Optimise ``c @ x + offset`` subject to ``row_lower <= A @ x <= row_upper`` and
        ``lower <= x <= upper``; also ``maximize``, ``name``, ``row_names`` and ``column_names``.

    Raises
    ------
    ValueError
        For a malformed file, or one that is not a linear program, naming the line.
    """
    checks.choice("relax_integers", relax_integers, (False, True))
    checks.choice("maximize", maximize, (None, False, True))
    text, failures = textfile.decode(*textfile.read(path)), []
    # Splitting at blanks reads fixed format too, unless a name contains one.
    for split in (str.split, _fixed_fields):
        reader = _Reader(relax_integers)
        try:
            program = reader.read(text, split)
        except ValueError as error:
            failures.append((reader.line, str(error)))
            continue
        for message in reader.warnings.values():
            warnings.warn(f"{text.name}, {message}", stacklevel=3)
        return program if maximize is None else replace(program, maximize=bool(maximize))
    raise textfile.error_at(text.name, *max(failures, key=lambda failure: failure[0]))


def _fixed_fields(line: str) -> list[str]:
    """The non-blank fields of a fixed-format line. Columns 73 onwards may number the lines."""
    if not line[0].isspace() or "'MARKER'" in line or len(line.split()) <= 1:
        return line[:72].split()
    card = re.sub(r"^(.{14}|.{39})\$.*", r"\1", line.rstrip()).ljust(72)
    if not (match := _FIXED_FIELDS.match(card)):
        raise ValueError("a name above contains a blank, so fields must keep their fixed columns")
    return [field.strip() for field in match.groups() if not field.isspace()]


def _number(field: str) -> float:
    try:
        value = float(field)
    except ValueError:
        fortran = re.fullmatch(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))[dD]([-+]?\d+)", field)
        value = float("e".join(fortran.groups())) if fortran else math.nan
    if value != value or "_" in field:
        raise ValueError(f"{quoted(field)} is not a number")
    return value


def _limit(field: str) -> float:
    value = _number(field)
    return value if abs(value) < _INFINITE else math.copysign(math.inf, value)


def _filled(size: int, default: float, entries: dict[int, float]) -> Array:
    values = np.full(size, default)
    values[list(entries)] = list(entries.values())
    return values


class _Rows(dict[str, int]):
    def __missing__(self, name: str) -> int:
        raise ValueError(f"unknown row {quoted(name)}")


class _Reader:
    """One pass over a file, in which ``on_rows`` takes the fields of each line of ROWS, and so on.

    A ``ValueError`` belongs to the line that ``line`` then holds.
    """

    def __init__(self, relax_integers: bool) -> None:
        self.relax_integers, self.in_integer_block, self.line = relax_integers, False, 0
        self.warnings: dict[str, str] = {}
        self.sections: list[str] = []
        self.first_sets: dict[str, str] = {}
        self.name = self.objective_name = ""
        self.name_above = ""  # the column or set of the line above, which a blank name repeats
        self.maximize: bool | None = None
        self.commented_maximize = False  # PuLP writes the sense only in a comment
        self.rows = _Rows()
        self.row_types: list[str] = []
        self.columns: dict[str, int] = {}
        self.integers: list[int] = []
        self.places, self.values = array("i"), array("d")  # each entry's row, column and line
        self.sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.bounds: dict[str, dict[int, float]] = {"lower": {}, "upper": {}}

    def read(self, text: textfile.Text, split: Callable[[str], list[str]]) -> LinearProgram:
        take: Callable[[list[str]], None] = self.outside
        for self.line, line in enumerate(text.lines(), 1):
            if line[0] == "*":
                self.commented_maximize |= bool(_PULP_MAXIMIZE.match(line))
                continue
            fields = split(line)
            if "$" in line:
                fields = self.without_comment(fields)
            if not fields:
                continue
            may_be_heading = len(fields) == 1 or not line[0].isspace() or not self.sections
            if may_be_heading and self.is_heading(fields):
                take = self.begin(fields)
            elif line.startswith(_NO_NAME) and take == self.on_columns and len(fields) % 2 == 0:
                take([self.name_above, *fields] if self.name_above else fields)
            else:
                take(fields)
        for section in ("ENDATA", "ROWS", "COLUMNS"):
            if section not in self.sections:
                raise ValueError(f"the file ends with no {section} line; it may be cut off")
        return self.program()

    def warn(self, kind: str, message: str) -> None:
        self.warnings.setdefault(kind, f"line {self.line}: {message}")

    def without_comment(self, fields: list[str]) -> list[str]:
        """A field that starts with $ ends the line, unless it is a name."""
        for position, field in enumerate(fields[2:], 2):
            if field[0] == "$" and field not in self.rows and field not in self.columns:
                return fields[:position]
        return fields

    def is_heading(self, fields: list[str]) -> bool:
        """Free format need not indent its data, and a column may be called RHS or NAME."""
        known = (word := fields[0].upper()) in _SECTIONS or word in _REFUSED
        return known and not any(field in self.rows for field in fields[1:-1])

    def begin(self, fields: list[str]) -> Callable[[list[str]], None]:
        section, rest = fields[0].upper(), fields[1:]
        if section in _REFUSED:
            raise ValueError(f"{section} is a {_REFUSED[section]} section; only LPs can be read")
        if "ENDATA" in self.sections and section != "ROWS":
            return self.outside
        if section in self.sections:
            raise ValueError(f"a second {section} section; a file holds one problem")
        if rest and section not in _TAKE_A_VALUE:
            raise ValueError(f"unexpected {quoted(rest[0])} after {section}")
        self.sections.append(section)
        self.name_above = ""
        take = getattr(self, f"on_{section.lower()}", self.outside)
        if section == "NAME":
            self.name = " ".join(rest)
        elif rest:
            take(rest)
        return take

    def outside(self, fields: list[str]) -> None:
        if not self.sections and _LP_SOLVE_FORMAT.match(" ".join(fields)):
            raise ValueError(
                "this looks like lp_solve's LP format, not MPS; convert it, for example with "
                "lp_solve -parse model.lp -wfmps model.mps"
            )
        if not self.sections and _LP_FORMAT.match(fields[0]):
            raise ValueError(
                "this is the LP format, not MPS; convert it, for example with h = highspy.Highs(); "
                "h.readModel('model.lp'); h.writeModel('model.mps')"
            )
        if "ENDATA" not in self.sections:
            raise ValueError(f"expected an MPS section such as ROWS, not {quoted(fields[0])}")

    def on_objsense(self, fields: list[str]) -> None:
        word = " ".join(fields)
        if not re.fullmatch("(MAX|MIN)(IMI[SZ]E)?", word.upper()) or self.maximize is not None:
            raise ValueError(f"OBJSENSE takes one MAX or MIN, not {quoted(word)}")
        self.maximize = word.upper().startswith("MAX")

    def on_objname(self, fields: list[str]) -> None:
        self.objective_name = " ".join(fields)

    def on_rows(self, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            found = quoted(" ".join(fields))
            raise ValueError(f"expected a row type (N, L, G or E) and a name, not {found}")
        if fields[1] in self.rows:
            raise ValueError(f"the row {quoted(fields[1])} is declared twice")
        self.rows[fields[1]] = len(self.rows)
        self.row_types.append(fields[0].upper())

    def integer_feature(self, feature: str) -> None:
        if not self.relax_integers:
            advice = "pass relax_integers=True to read its LP relaxation"
            raise ValueError(f"{feature} makes this an integer program; {advice}")

    def on_columns(self, fields: list[str]) -> None:
        if len(fields) not in (3, 5):
            found = quoted(" ".join(fields))
            raise ValueError(f"expected a column and one or two rows with values, not {found}")
        if fields[1] not in self.rows and fields[1].strip("'\"").upper() == "MARKER":
            if (kind := fields[2].strip("'\"").upper()) not in ("INTORG", "INTEND"):
                cause = f"the marker {quoted(kind)} is not supported"
                raise ValueError(f"{cause}; only LPs can be read")
            self.in_integer_block = kind == "INTORG"
            return self.integer_feature(f"the integer MARKER {kind}")
        self.name_above = fields[0]
        column = self.columns.setdefault(fields[0], len(self.columns))
        if self.in_integer_block:
            self.integers.append(column)
        for position in range(1, len(fields), 2):
            self.places.extend((self.rows[fields[position]], column, self.line))
            if math.isinf(value := _number(fields[position + 1])):
                raise ValueError(f"the coefficient {quoted(fields[position + 1])} is infinite")
            self.values.append(value)

    def in_first_set(self, name: str) -> bool:
        """A file may offer several sets of right-hand sides, ranges or bounds."""
        section, name = self.sections[-1], name or self.name_above
        if not name:
            return True
        first, self.name_above = self.first_sets.setdefault(section, name), name
        if name != first:
            self.warn(section, f"{section} set {quoted(name)} is ignored; {quoted(first)} is used")
        return name == first

    def on_rhs(self, fields: list[str]) -> None:
        section = self.sections[-1]
        if not 2 <= len(fields) <= 5:
            found = quoted(" ".join(fields))
            raise ValueError(f"expected one or two rows with values in {section}, not {found}")
        named = len(fields) % 2
        for position in range(named, len(fields), 2):
            row, value = self.rows[fields[position]], _limit(fields[position + 1])
            if not self.in_first_set(fields[0] if named else ""):
                continue
            if self.sides[section].setdefault(row, value) != value:
                raise ValueError(f"the row {quoted(fields[position])} has two {section} values")
            needs_finite = self.row_types[row] in "NE" or row in self.sides["RANGES"]
            if needs_finite and math.isinf(self.sides["RHS"].get(row, 0)):
                raise ValueError(f"the row {quoted(fields[position])} needs a finite RHS")

    on_ranges = on_rhs

    def on_bounds(self, fields: list[str]) -> None:
        kind, rest = fields[0].upper(), fields[1:]
        if kind in ("SC", "SI"):
            raise ValueError(f"the bound type {kind} is semi-continuous; only LPs can be read")
        if not (settings := {side: sets[kind] for side, sets in _BOUNDS.items() if kind in sets}):
            raise ValueError(f"unknown bound type {quoted(fields[0])}")
        if kind in ("BV", "LI", "UI"):
            self.integer_feature(f"the bound type {kind}")
        needs_value = None in settings.values()
        if not (2 if needs_value else 1) <= len(rest) <= 3:
            wanted = "a column and a value" if needs_value else "a column"
            raise ValueError(f"the bound type {kind} takes {wanted}")
        # Some programs write a value even where the type needs none.
        spare_value = len(rest) == 3 or (rest[0] in self.columns and rest[-1] not in self.columns)
        value = _limit(rest.pop()) if needs_value or spare_value else math.nan
        if (column := self.columns.get(name := rest[-1])) is None:
            raise ValueError(f"unknown column {quoted(name)}")
        if self.in_first_set(rest[0] if len(rest) > 1 else ""):
            for side, setting in settings.items():
                new = value if setting is None else setting
                if (old := self.bounds[side].get(column, new)) != new and math.isfinite(old):
                    self.warn("twice", f"{quoted(name)} gets a new {side} bound; the last counts")
                self.bounds[side][column] = new

    def coefficients(self) -> sparse.csr_array:
        """All rows, N rows included."""
        rows, columns, lines = np.asarray(self.places).reshape(-1, 3).T
        shape = (len(self.rows), len(self.columns))
        matrix = sparse.csr_array((np.asarray(self.values), (rows, columns)), shape=shape)
        if matrix.nnz < rows.size:
            _, first = np.unique(rows.astype(np.int64) * shape[1] + columns, return_index=True)
            repeat = np.setdiff1d(np.arange(rows.size), first)[0]
            self.line = lines[repeat]
            column, row = list(self.columns)[columns[repeat]], list(self.rows)[rows[repeat]]
            raise ValueError(f"the column {quoted(column)} has two entries in row {quoted(row)}")
        matrix.eliminate_zeros()
        return matrix

    def row_bounds(self, types: Array) -> tuple[Array, Array]:
        rhs = _filled(types.size, 0.0, self.sides["RHS"])
        lower, upper = np.where(types == "L", -np.inf, rhs), np.where(types == "G", np.inf, rhs)
        for row, width in self.sides["RANGES"].items():
            if types[row] == "L" or (types[row] == "E" and width < 0):
                lower[row] = rhs[row] - abs(width)
            else:
                upper[row] = rhs[row] + abs(width)
        return lower, upper

    def column_bounds(self) -> tuple[Array, Array]:
        lower, upper = self.bounds["lower"], self.bounds["upper"]
        # By convention, a marked integer column with no bound at all is binary.
        upper |= {j: 1.0 for j in self.integers if j not in lower and j not in upper}
        if freed := [j for j, value in upper.items() if value < 0 and j not in lower]:
            lower |= dict.fromkeys(freed, -math.inf)
            self.warnings["negative"] = (
                f"BOUNDS: {len(freed)} column(s), first {quoted(list(self.columns)[freed[0]])}, "
                "have a negative upper bound and no lower bound, which is taken as -inf"
            )
        return _filled(len(self.columns), 0.0, lower), _filled(len(self.columns), np.inf, upper)

    def program(self) -> LinearProgram:
        if not self.columns:
            raise ValueError("the COLUMNS section is empty")
        types = np.array(self.row_types)
        objective = np.flatnonzero(types == "N")[:1]
        if self.objective_name:
            objective = np.array([self.rows[self.objective_name]])
            if types[objective[0]] != "N":
                raise ValueError(f"OBJNAME {quoted(self.objective_name)} is not an N row")
        if self.maximize is None and "OBJSENSE" in self.sections:
            raise ValueError("the OBJSENSE section is empty")
        kept, matrix = types != "N", self.coefficients()
        row_lower, row_upper = self.row_bounds(types)
        return LinearProgram(
            matrix[objective].sum(axis=0),
            matrix[kept].tocsc(),
            row_lower[kept],
            row_upper[kept],
            *self.column_bounds(),
            offset=0.0 - sum(self.sides["RHS"].get(row, 0.0) for row in objective),
            maximize=self.commented_maximize if self.maximize is None else self.maximize,
            name=self.name,
            row_names=[name for name, keep in zip(self.rows, kept, strict=True) if keep],
            column_names=list(self.columns),
        )
