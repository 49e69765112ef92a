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
_TIME = re.compile(
    r"t|(.*[ _])?(time|zeit|tiempo|temps|tempo|elapsed|date|sec(onds?)?|m(illi|icro)?s|"
    r"us)(stamp)?([ _].*)?|datetime|x-axis",
    re.I,
)
_INDEX = re.compile(r"|#|[inkx]|no\.?|nr|index|idx|row|samples?|sequence|unnamed.*", re.IGNORECASE)
_WORDS = {"": "s", "second": "s", "sec": "s", "millisecond": "ms", "milli": "ms", "msec": "ms"}
_WORDS |= {
    "microsecond": "us",
    "micro": "us",
    "usec": "us",
    "minute": "min",
    "hour": "h",
    "hr": "h",
}


@dataclass(frozen=True)
class Log:
    """The plant's `input` u, which holds from each `time` to the next, and its `output` y.

    Time is in seconds. An output that was not logged is NaN.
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
    """A column is given by its name, or its number from 1. What is not given must be evident.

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
    return column.values[~np.isnan(column.values)]


def _is_index(column: Column) -> bool:
    steps = np.diff(_known(column))
    return bool(_INDEX.fullmatch(column.name) and not column.stamped and (steps == 1).all())


def _rises(column: Column) -> bool:
    steps = np.diff(_known(column))
    return bool((steps >= 0).all() and (steps > 0).mean() > 0.9)


def _steppier(one: Column, other: Column) -> bool:
    """Whether `one` has far fewer changes or levels, as an input has than an output."""
    changes, levels = zip(
        *((np.count_nonzero(np.diff(v)), len(np.unique(v))) for v in map(_known, (one, other))),
        strict=True,
    )
    return bool(5 * changes[0] <= changes[1] or (3 * levels[0] <= levels[1] and levels[0] <= 4))


class _Chooser:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._usable = [c for c in sheet.columns if len(_known(c)) >= 2 and np.ptp(_known(c)) > 0]
        self._usable = [
            c for c in self._usable if len(_known(c)) > 0.2 * len(sheet.lines) or c.name
        ]
        self._warnings: list[str] = []

    def _unclear(self, problem: str, way_out: str) -> InputError:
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
        if wanted is None:
            return None
        text, columns = " ".join(str(wanted).lower().split()), self._sheet.columns
        found = [
            c
            for c in columns
            if text
            in (c.name.lower(), f"{c.name} ({c.unit})".lower(), f"{c.name} [{c.unit}]".lower())
        ]
        if text.isdecimal():
            found = [column for column in columns if column.number == int(text)]
        if len(found) != 1:
            raise self._unclear(f"{len(found) or 'No'} columns are called {wanted!r}", "Choose one")
        return found[0]

    def _time(
        self, given: Column | None, dt: str | float | None
    ) -> tuple[Floats, Column | None, str]:
        sheet, rows = self._sheet, np.arange(len(self._sheet.lines), dtype=float)
        if dt is not None:
            if given or not seconds(dt) > 0:
                raise InputError("--dt must be above 0, and cannot go with --time.")
            return rows * float(seconds(dt)), None, f"every {show(seconds(dt), 's')}"
        named = [c for c in self._usable if c.stamped or _TIME.fullmatch(c.name)]
        named = [c for c in named if _rises(c)] or named
        unnamed = [c for c in self._usable if _rises(c) and not _is_index(c) and not c.name][:1]
        first = [c for c in self._usable if not _is_index(c)][:1]
        found = [given] if given else named or [c for c in unnamed if c is first[0]]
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

    def _signals(
        self, taken: list[Column | None], u: Column | None, y: Column | None, has_input: bool
    ) -> tuple[Column | None, Column]:
        free = [
            c
            for c in self._usable
            if not any(c is t for t in (*taken, u, y)) and not (c.stamped or _is_index(c))
        ]
        free = [c for c in free if not (_TIME.fullmatch(c.name) and _rises(c))]
        by_name = {column.name.lower(): column for column in self._sheet.columns}
        if {"u", "y"} <= by_name.keys() and not (u or y):
            u, y = by_name["u"] if has_input else None, by_name["y"]
        elif len(free) == 2 and has_input and not (u or y):
            if _steppier(*free) != _steppier(*reversed(free)):
                u, y = free if _steppier(*free) else reversed(free)
        elif len(free) == 1 and (y or u or not has_input):
            u, y = (u or free[0]) if has_input and y else u, y or free[0]
        if y is None or (has_input and u is None):
            raise self._unclear(
                "It is not clear which columns are the plant's input and output",
                "Give --input and --output, or --output and --step SIZE if no column has the input",
            )
        for other in free:
            if (
                u
                and other is not u
                and other is not y
                and other.name.lower() != "r"
                and _steppier(other, y)
            ):
                pair = np.nan_to_num([other.values, u.values])
                if np.ptp(pair[1]) and abs(np.corrcoef(pair)[0, 1]) < 0.99:
                    self._warnings.append(
                        f"{other} moves in steps too. If it acts on the output, the fit is off."
                    )
        return u, y

    def log(
        self,
        time: str | int | None,
        input: str | int | None,
        output: str | int | None,
        dt: str | float | None,
        step: float | None,
    ) -> Log:
        if step is not None and (input is not None or not 0 < abs(step) < math.inf):
            raise InputError("--step must be a number other than 0, and cannot go with --input.")
        given = [self._named(wanted) for wanted in (time, input, output)]
        if len({c.number for c in given if c}) < sum(map(bool, given)):
            raise InputError("One column is given twice. Time, input and output need one each.")
        t, clock, said = self._time(given[0], dt)
        source, result = self._signals([clock], given[1], given[2], step is None)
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
        for row in np.flatnonzero(np.diff(t) < 0)[:1]:
            raise InputError(
                f"Time goes backwards at line {lines[row + 1]:.0f}. Keep one experiment, in order."
            )
        if (np.diff(t) == 0).mean() > 0.2:
            self._warnings.append(
                "Many rows share a time stamp, and are spread evenly up to the next."
            )
            firsts = np.flatnonzero(np.diff(t, prepend=-math.inf))
            t = np.interp(np.arange(len(t)), firsts, t[firsts])
        if source:
            u = _held(source.values[timed])
        else:
            at = 0.0 if t[0] < 0 < t[-1] else t[0]
            row = int(np.searchsorted(t, at))
            t, y = np.insert(t, row, [at] * 2), np.insert(y, row, [math.nan] * 2)
            u = np.where(np.arange(len(t)) > row, step or 0.0, 0.0)
        names = (source and source.name) or "input", result.name or "output"
        return Log(
            t - t[0],
            u,
            y,
            *names,
            source.unit if source else "",
            result.unit,
            tuple(self._warnings),
        )


def _held(values: Floats) -> Floats:
    known = ~np.isnan(values)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))
    return np.asarray(values[latest])


def _time_unit(column: Column) -> str:
    for text in (column.unit, re.split("[ _]", column.name)[-1]):
        word = text.lower()
        word = _WORDS.get(word, _WORDS.get(word.removesuffix("s"), word) if len(word) > 2 else word)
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
