"""A log of an experiment: which column is which, and what to do about its gaps."""

import logging
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pidfpga.common.arrays import Floats
from pidfpga.common.csv.any_columns import Column, Sheet, read_sheet
from pidfpga.common.errors import InputError
from pidfpga.common.quantity import seconds, show

_log = logging.getLogger(__name__)
_LEAST_ROWS = 10
# The names of a column of times, and those of a column that only counts the rows.
_TIME = re.compile(
    r"t|(.*[ _])?(time|zeit|tiempo|temps|tempo|elapsed|date|sec(onds?)?|m(illi|icro)?s|"
    r"us)(stamp)?([ _].*)?|datetime|x-axis",
    re.I,
)
_INDEX = re.compile(r"|#|[inkx]|no\.?|nr|index|idx|row|samples?|sequence|unnamed.*", re.IGNORECASE)
# Other words for units of time.
_WORDS = {
    "": "s",
    "second": "s",
    "sec": "s",
    "millisecond": "ms",
    "milli": "ms",
    "msec": "ms",
    "microsecond": "us",
    "micro": "us",
    "usec": "us",
    "minute": "min",
    "hour": "h",
    "hr": "h",
}


@dataclass(frozen=True)
class Log:
    """The record of an experiment on a plant: its `input` u and its `output` y at each `time`.

    Time is in seconds, and the input holds from each to the next. An output that was not logged is
    NaN.
    """

    time: Floats
    input: Floats
    output: Floats
    input_name: str = "input"
    output_name: str = "output"
    input_unit: str = ""
    output_unit: str = ""
    warnings: tuple[str, ...] = ()


def read_log(
    path: str | Path,
    *,
    time: str | int | None = None,
    input: str | int | None = None,
    output: str | int | None = None,
    dt: str | float | None = None,
    step: float | None = None,
) -> Log:
    """Read the log of an experiment from a CSV file.

    A column is given by its name, or its number from 1. What is not given must be evident.

    `dt` is the time between rows, where no column has it. `step` is the size of a step at the time
    0, or else at the first row, where no column has the input.
    """
    sheet = read_sheet(Path(path))
    try:
        return _Chooser(sheet).log(time, input, output, dt, step)
    except InputError as error:
        raise InputError(
            str(error) if str(error).startswith(str(path)) else f"{path}: {error}"
        ) from None


def _known(column: Column) -> Floats:
    """A column's numbers, without its gaps."""
    return column.values[~np.isnan(column.values)]


def _is_index(column: Column) -> bool:
    steps = np.diff(_known(column))
    return bool(_INDEX.fullmatch(column.name) and not column.stamped and (steps == 1).all())


def _may_be_signal(column: Column) -> bool:
    """Whether a column is neither a time nor a count of the rows."""
    is_time = column.stamped or (_TIME.fullmatch(column.name) and _rises(column))
    return not is_time and not _is_index(column)


def _rises(column: Column) -> bool:
    steps = np.diff(_known(column))
    return bool((steps >= 0).all() and (steps > 0).mean() > 0.9)


def _steppier(one: Column, other: Column) -> bool:
    """Whether `one` has far fewer changes or levels, as an input has than an output."""
    changes, other_changes = (np.count_nonzero(np.diff(_known(each))) for each in (one, other))
    levels, other_levels = (len(np.unique(_known(each))) for each in (one, other))
    return bool(5 * changes <= other_changes or (levels <= 4 and 3 * levels <= other_levels))


def _is_usable(column: Column, rows: int) -> bool:
    """Whether a column varies, and has a name or else numbers in a fifth of the `rows`."""
    values = _known(column)
    varies = len(values) >= 2 and np.ptp(values) > 0
    return bool(varies and (column.name or len(values) > 0.2 * rows))


def _spellings(column: Column) -> list[str]:
    """The ways in which a user may name a column, in lower case."""
    name, unit = column.name.lower(), column.unit.lower()
    return [name, f"{name} ({unit})", f"{name} [{unit}]"]


class _Chooser:
    """Decides which columns of a sheet are the time, the input and the output."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._usable = [each for each in sheet.columns if _is_usable(each, len(sheet.lines))]
        self._warnings: list[str] = []

    def _unclear(self, problem: str, way_out: str) -> InputError:
        """An error that lists the columns to choose from; or the fault that spoilt one of them."""
        listing = ""
        for column in self._sheet.columns:
            if column.fault and len(_known(column)):
                return InputError(column.fault)
            if len(values := _known(column)):
                listing += (
                    f"\n  {column}: {values.min():.6g} to {values.max():.6g} {column.unit}".rstrip()
                )
                listing += f", {np.count_nonzero(np.diff(values))} changes"
            elif column.fault:
                listing += f"\n  {column.fault}"
        return InputError(f"{problem}. {way_out}; a column is a name or a number:{listing}")

    def _named(self, wanted: str | int | None) -> Column | None:
        """The column with this name or number, if one is wanted."""
        if wanted is None:
            return None
        text = " ".join(str(wanted).lower().split())
        if text.isdecimal():
            found = [column for column in self._sheet.columns if column.number == int(text)]
        else:
            found = [column for column in self._sheet.columns if text in _spellings(column)]
        if len(found) != 1:
            raise self._unclear(f"{len(found) or 'No'} columns are called {wanted!r}", "Choose one")
        return found[0]

    def _time(
        self, given: Column | None, dt: str | float | None
    ) -> tuple[Floats, Column | None, str]:
        """Each row's time in seconds, the column that had it, and words for where it came from."""
        sheet = self._sheet
        rows = np.arange(len(sheet.lines), dtype=float)
        if dt is not None:
            if given or not seconds(dt) > 0:
                raise InputError("--dt must be above 0, and cannot go with --time.")
            return rows * float(seconds(dt)), None, f"every {show(seconds(dt), 's')}"
        found = [given] if given else self._time_columns()
        if sheet.increment and (not found or _is_index(found[0])):
            return (
                sheet.start + rows * sheet.increment,
                given,
                f"every {show(sheet.increment, 's')}, as the file states",
            )
        if len(found) != 1:
            raise self._unclear(
                "It is not clear which column is time",
                "Give --time, or --dt for the time between rows",
            )
        unit = "s" if found[0].stamped else _time_unit(found[0])
        return found[0].values * float(seconds(f"1 {unit}")), found[0], f"{found[0]}, in {unit}"

    def _time_columns(self) -> list[Column]:
        """The columns that could be time: by their names, or else a first one that rises."""
        named = [each for each in self._usable if each.stamped or _TIME.fullmatch(each.name)]
        if named:
            return [each for each in named if _rises(each)] or named
        first = [each for each in self._usable if not _is_index(each)][:1]
        return [each for each in first if _rises(each) and not each.name]

    def _signals(
        self, clock: Column | None, u: Column | None, y: Column | None, *, has_input: bool
    ) -> tuple[Column | None, Column]:
        """The columns of the input and the output. Those not given as `u` and `y` are inferred."""
        free = [
            column
            for column in self._usable
            if _may_be_signal(column) and not any(column is taken for taken in (clock, u, y))
        ]
        by_name = {column.name.lower(): column for column in self._sheet.columns}
        if {"u", "y"} <= by_name.keys() and not (u or y):
            y = by_name["y"]
            u = by_name["u"] if has_input else None
        elif len(free) == 2 and has_input and not (u or y):
            first, second = free
            if _steppier(first, second) and not _steppier(second, first):
                u, y = first, second
            elif _steppier(second, first) and not _steppier(first, second):
                u, y = second, first
        elif len(free) == 1 and not y and (u or not has_input):
            y = free[0]
        elif len(free) == 1 and y and has_input and not u:
            u = free[0]
        if y is None or (has_input and u is None):
            raise self._unclear(
                "It is not clear which columns are the plant's input and output",
                "Give --input and --output, or --output and --step SIZE if no column has the input",
            )
        if u:
            self._warn_of_other_inputs(free, u, y)
        return u, y

    def _warn_of_other_inputs(self, columns: list[Column], u: Column, y: Column) -> None:
        """Warn of each column that moves in steps, unless it is the set-point or a copy of `u`."""
        for other in columns:
            if other is u or other is y or other.name.lower() == "r" or not _steppier(other, y):
                continue
            pair = np.nan_to_num([other.values, u.values])
            if np.ptp(pair[1]) and abs(np.corrcoef(pair)[0, 1]) < 0.99:
                self._warnings.append(
                    f"{other} moves in steps too. If it acts on the output, the fit is off."
                )

    def log(
        self,
        time: str | int | None,
        input: str | int | None,
        output: str | int | None,
        dt: str | float | None,
        step: float | None,
    ) -> Log:
        """The log, for the arguments of `read_log`."""
        if step is not None and (input is not None or not 0 < abs(step) < math.inf):
            raise InputError("--step must be a number other than 0, and cannot go with --input.")
        given = [self._named(wanted) for wanted in (time, input, output)]
        if len({c.number for c in given if c}) < sum(map(bool, given)):
            raise InputError("One column is given twice. Time, input and output need one each.")
        t, clock, said = self._time(given[0], dt)
        source, result = self._signals(clock, given[1], given[2], has_input=step is None)
        _log.info(
            "Time is %s; the input is %s; the output is %s.",
            said,
            source or f"a step of {step:g}",
            result,
        )
        for column in filter(None, (clock, source, result)):
            if column.fault:
                raise InputError(column.fault)
            if gaps := int(np.isnan(column.values).sum()):
                what = "keep the value before" if column is source else "are left out"
                self._warnings.append(f"{gaps} rows have no number in {column}, and {what}.")

        timed = ~np.isnan(t)
        t, y, lines = t[timed], result.values[timed], self._sheet.lines[timed]
        if np.count_nonzero(~np.isnan(y)) < _LEAST_ROWS or not np.ptp(t):
            raise InputError(f"Fewer than {_LEAST_ROWS} rows have a time and an output. Log more.")
        t = self._in_order(t, lines)
        if source:
            u = _held(source.values[timed])
        else:
            t, u, y = _with_step(t, y, step or 0.0)
        return Log(
            time=t - t[0],
            input=u,
            output=y,
            input_name=source.name if source and source.name else "input",
            output_name=result.name or "output",
            input_unit=source.unit if source else "",
            output_unit=result.unit,
            warnings=tuple(self._warnings),
        )

    def _in_order(self, t: Floats, lines: Floats) -> Floats:
        """The times, which must not fall. If many are equal, they are spread out."""
        backwards = np.flatnonzero(np.diff(t) < 0)
        if len(backwards):
            line = lines[backwards[0] + 1]
            raise InputError(
                f"Time goes backwards at line {line:.0f}. Keep one experiment, in order."
            )
        if (np.diff(t) == 0).mean() <= 0.2:
            return t
        self._warnings.append("Many rows share a time stamp, and are spread evenly up to the next.")
        firsts = np.flatnonzero(np.diff(t, prepend=-math.inf))
        return np.interp(np.arange(len(t)), firsts, t[firsts])


def _with_step(t: Floats, y: Floats, size: float) -> tuple[Floats, Floats, Floats]:
    """Time, input and output, with rows put in for a step at the time 0, or else at the start."""
    at = 0.0 if t[0] < 0 < t[-1] else t[0]
    row = int(np.searchsorted(t, at))
    t = np.insert(t, row, [at, at])
    y = np.insert(y, row, [math.nan, math.nan])
    return t, np.where(np.arange(len(t)) > row, size, 0.0), y


def _held(values: Floats) -> Floats:
    """`values`, with each gap filled by the value before it."""
    known = ~np.isnan(values)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))
    return np.asarray(values[latest])


def _time_unit(column: Column) -> str:
    """The unit of a column of times: its own, or the last word of its name, or else seconds."""
    for text in (column.unit, re.split("[ _]", column.name)[-1]):
        word = text.lower()
        singular = word.removesuffix("s") if len(word) > 2 else word
        word = _WORDS.get(word) or _WORDS.get(singular, word)
        try:
            if text and seconds(f"1 {word}"):
                return word
        except InputError:
            if text is column.unit:
                raise InputError(
                    f"{column} is in {text!r}, which is no unit of time. Use s, ms, us, min "
                    "or h, or give --dt."
                ) from None
    return "s"
