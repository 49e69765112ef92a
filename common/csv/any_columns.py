"""Every column of a file whose layout is not known beforehand."""

import math
import re
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice, product
from pathlib import Path

import numpy as np

from pidfpga.common.arrays import Floats
from pidfpga.common.errors import InputError
from pidfpga.common.text import read_lines

from .cells import (
    COMMENT,
    MOST_PREAMBLE_LINES,
    NUMBER,
    SEPARATOR,
    Numbers,
    heading,
    split,
    split_rows,
    trimmed_cells,
)
from .stamps import STAMP, Stamps

MOST_CELLS = 30_000_000
_MOST_COLUMNS = 256
# The lines beyond the longest preamble from which the layout is judged.
_SAMPLE_LINES = 30
# From the first row of data on, over this share of the lines must be full rows.
_FULL_SHARE = 0.6
# Instruments write about 9.9e37 for a value out of range.
_OUT_OF_RANGE = 1e37
# How a preamble states the time between rows.
_INCREMENT = re.compile(
    r"\b(?:sampl\w+[ _](?:interval|period)|x?increment|t ?inc|delta_x|"
    rf"dt)\b[\s,;:=\"]+({NUMBER.pattern})[\s,;\"]*(?:s\b|$)",
    re.IGNORECASE,
)
# What a cell in a row of units may hold.
_UNIT = re.compile(
    r"[(\[].*[)\]]|-*|\S{1,3}|sequence|(milli)?(volt|second|amp|kelvin|count)\w*|deg.*|\w+/\w+",
    re.I,
)
# What is written in place of a missing number.
_STAND_IN = re.compile(r"[-+]?(inf(inity)?|nan)|n/?a|#.*|-*", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """One column of a file.

    Attributes
    ----------
    number, name, unit
        Its place, counted from 1, and what the header says of it, if anything.
    values
        NaN where a cell holds no number.
    stamped
        Whether its cells are time stamps, which `values` has as seconds.
    fault
        The message about its first cell that may be a misread number; empty if there is none.
    """

    number: int
    name: str
    unit: str
    values: Floats
    stamped: bool
    fault: str

    def __str__(self) -> str:
        return f"column {self.number} ({self.name})" if self.name else f"column {self.number}"


@dataclass(frozen=True)
class Sheet:
    """All the columns of a file.

    Attributes
    ----------
    lines
        Each row's line number.
    increment, start
        The time between rows, and that of the first, where an instrument states them.
    """

    columns: list[Column]
    lines: Floats
    increment: float | None
    start: float


def _is_value(cell: str) -> bool:
    """Whether a cell holds a number or a time stamp."""
    return bool(NUMBER.fullmatch(cell.replace("\N{MINUS SIGN}", "-")) or STAMP.fullmatch(cell))


def _is_row(cells: Sequence[str], least: int) -> bool:
    """Whether a line looks like data: at least `least` values, and no more words than values."""
    values = sum(map(_is_value, cells))
    words = sum(not (_is_value(cell) or _STAND_IN.fullmatch(cell)) for cell in cells)
    return values >= least and values >= words


def _first_row(lines: list[str], delimiter: str, least: int) -> int | None:
    """Where rows of at least `least` numbers begin. A preamble may hold some, but data goes on."""
    cells = [trimmed_cells(line, delimiter) for line in lines]
    # For each line: whether it has enough numbers, whether it has any, and whether one leads it.
    full = [_is_row(each, least) for each in cells]
    partial = [_is_row(each, 1) for each in cells]
    led = [bool(each) and _is_value(each[0]) for each in cells]
    for first in range(len(cells)):
        if full[first] and all(partial[first : first + 3]) and np.mean(full[first:]) > _FULL_SHARE:
            break
    else:
        return None
    # A header may name its channels by number.
    if cells[first][0] and led[first : first + 3] == [False, True, True]:
        return first + 1
    # Rows at the top may have empty cells.
    width = len(cells[first])
    while (
        first
        and partial[first - 1]
        and led[first - 1]
        and len(split(lines[first - 1], delimiter)) >= width
    ):
        first -= 1
    return first


def _layout(path: Path, head: list[str]) -> tuple[str, int]:
    """The delimiter, and the index of the first row of data."""
    declared = [match[1] for line in head[:2] if (match := SEPARATOR.match(line))]
    filled = [
        n for n, line in enumerate(head) if line.strip(" \t\n,;|") and not COMMENT.match(line)
    ]
    # Every delimiter is tried for rows of two numbers, before any is tried for rows of one.
    for least, delimiter in product((2, 1), declared or ";\t|, "):
        first = _first_row([head[n] for n in filled], delimiter, least)
        if first is not None:
            return delimiter, filled[first]
    raise InputError(
        f"{path} has no rows of numbers in its first {MOST_PREAMBLE_LINES} lines. Save it as CSV, "
        "with columns for time, the plant's input and its output."
    )


def read_sheet(path: Path) -> Sheet:
    """Read a file, and find its delimiter, its header and its first row of data."""
    lines = read_lines(path)
    head = list(islice(lines, MOST_PREAMBLE_LINES + _SAMPLE_LINES))
    delimiter, first = _layout(path, head)
    sample = [trimmed_cells(line, delimiter) for line in head[first:] if not COMMENT.match(line)]
    widths = [len(cells) for cells in sample if _is_row(cells, 1)]
    above = _preamble_cells(head[:first], delimiter)
    names, units, stated = _headings(above, int(np.median(widths)))
    # A named column counts even if it starts empty, as long as the first row has a cell for it.
    first_width = max(len(split(head[first], delimiter)), 1)
    width = max(*widths, min(len(names), first_width))
    if width > _MOST_COLUMNS:
        raise InputError(f"{path} has over {_MOST_COLUMNS} columns. Keep those of the experiment.")
    if names and delimiter == "," and np.median(widths) > len(names) and names[0]:
        raise InputError(
            f"{path} has more cells than names. Quote any decimal commas, or use semicolons."
        )

    reader = _Reader(path, delimiter, width)
    table = reader.read(enumerate(chain(head[first:], lines), first + 1))
    labels = [*zip(names, units, strict=True), *[("", "")] * width]
    columns = [
        Column(n + 1, *labels[n], table[:, n + 1], n in reader.stamps, reader.faults.get(n, ""))
        for n in range(width)
    ]
    increment = stated["increment"] if "increment" in stated else _increment_in(head[:first])
    return Sheet(columns, table[:, 0], increment, stated.get("start", 0.0))


def _preamble_cells(preamble: Sequence[str], delimiter: str) -> list[list[str]]:
    """The cells of each line above the data that has any."""
    if delimiter == " ":  # the # before a header would count as a cell
        preamble = [line.lstrip("# ") for line in preamble]
    return [cells for line in preamble if (cells := trimmed_cells(line, delimiter))]


def _increment_in(preamble: Sequence[str]) -> float | None:
    """The time between rows, if a line above the data states it."""
    for line in preamble:
        if match := _INCREMENT.search(line):
            return float(match[1].replace(",", "."))
    return None


def _headings(above: list[list[str]], width: int) -> tuple[list[str], list[str], dict[str, float]]:
    """Names, units, and what an oscilloscope states in the row of units."""
    while above and COMMENT.match(above[-1][0]) and len(above[-1]) < width:
        above.pop()
    if not above or len(above[-1]) < min(2, width) or SEPARATOR.match(above[-1][0]):
        return [], [], {}
    second: list[str] = []
    looks_like_units = all(_UNIT.fullmatch(cell) for cell in above[-1][:width])
    plain_names = {"t", "u", "y"} <= {cell.lower() for cell in above[-1]}
    if (
        len(above) > 1
        and len(above[-2]) >= max(width, len(above[-1]))
        and looks_like_units
        and not plain_names
    ):
        second = above.pop()
    names, units = map(list, zip(*map(heading, above[-1]), strict=True))
    stated = {}
    for n, cell in enumerate(second):
        if NUMBER.fullmatch(cell):
            stated[names[n].lower()] = float(cell.replace(",", "."))
        else:
            units[n] = units[n] or cell.strip("()[]-")
    return names, units, stated


class _Reader:
    """Reads the rows of data. It notes which columns hold time stamps, and which have faults."""

    def __init__(self, path: Path, delimiter: str, width: int) -> None:
        self._path = path
        self._delimiter = delimiter
        self._width = width
        self._numbers = Numbers(delimiter)
        self.stamps: dict[int, Stamps] = {}
        self.faults: dict[int, str] = {}

    def read(self, lines: Iterable[tuple[int, str]]) -> Floats:
        """A row for each line: its number, then its cells."""
        table = array("d")
        width = self._width
        for number, line, cells in split_rows(self._path, lines, self._delimiter):
            try:
                # Nearly every row is plain, and this is much quicker than cell by cell.
                if self._numbers.mark != "." or len(cells) != width or "_" in line:
                    raise ValueError
                row = [number, *map(float, cells)]
            except ValueError:
                row = [number, *self._careful_row(number, cells)]
            table.extend(row)
            if len(table) > MOST_CELLS:
                raise InputError(
                    f"{self._path} is over the limit of {MOST_CELLS} cells. Keep "
                    "fewer rows or columns."
                )
        values = np.frombuffer(table).reshape(-1, width + 1)
        values[~(np.abs(values) < _OUT_OF_RANGE)] = math.nan
        return values

    def _careful_row(self, number: int, cells: list[str]) -> list[float]:
        """The values of a row that is not plain, read cell by cell."""
        width = self._width
        if any(_is_value(cell.strip()) for cell in cells[width:]):
            raise InputError(
                f"{self._path}, line {number} has more cells than the rows above. Mend it."
            ) from None
        cells = cells + [""] * (width - len(cells))
        return [self._cell(number, column, cell) for column, cell in enumerate(cells[:width])]

    def _cell(self, line: int, column: int, cell: str) -> float:
        """The value of one cell, or NaN if it has none."""
        try:
            if ":" not in cell:
                return self._numbers.read(f"column {column + 1}", cell)
            if column not in self.stamps:
                self.stamps[column] = Stamps()
            time = self.stamps[column].read(cell)
            if time is None:
                raise InputError(
                    f"{cell.strip()!r} is no time stamp. Write it as 2024-03-04 23:59:40."
                )
            return time
        except InputError as error:
            # Words stand for a missing value. Digits that cannot be read may be a value misread.
            if any(character.isdigit() for character in cell) and not cell.strip().startswith("#"):
                self.faults.setdefault(column, f"{self._path}, line {line}: {error}")
            return math.nan
