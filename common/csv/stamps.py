"""Time stamps that are text."""

import re
from datetime import date

from pidfpga.common.errors import InputError

STAMP = re.compile(
    r"(?:(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4}),?[T _]+)?"
    r"(?:(\d+):)?(\d\d?):(\d\d(?:[.,]\d+)?) ?([AP]M)? ?(Z|UTC|[-+]\d\d:?\d\d)?",
    re.IGNORECASE,
)
_DAY = 86400


class Stamps:
    """Reads one column's stamps as seconds from the midnight before the first."""

    def __init__(self) -> None:
        self._date: tuple[str, ...] = ()
        self._midnight, self._last = 0.0, 0.0

    def read(self, text: str) -> float | None:
        match = STAMP.fullmatch(text.strip())
        if match is None:
            return None
        hours, minutes, seconds, half, zone = match.groups()[3:]
        if match[1] and hours is None:
            hours, minutes, seconds = minutes, seconds, "0"
        hour = int(hours or 0) % 12 + 12 * (half.upper() == "PM") if half else int(hours or 0)
        time = 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", "."))
        if zone and zone[0] in "+-":
            time -= int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[-2:]))
        if match[1]:
            self._turn_to(match.groups()[:3], text)
        elif time < self._last - (_DAY if hours else 3600) / 2:
            self._midnight += _DAY if hours else 3600
        self._last = time
        return self._midnight + time

    def _turn_to(self, parts: tuple[str, ...], text: str) -> None:
        if self._date and parts != self._date:
            before, after = _readings(self._date), _readings(parts)
            gaps = {after[order] - before[order] for order in before.keys() & after.keys()}
            # Of day first and month first, a log takes the one that makes it the next day.
            gaps = gaps & {1} or gaps
            if len(gaps) != 1:
                raise InputError(
                    f"the date in {text.strip()!r} can be read in more than one way, or none. "
                    "Save it as year-month-day."
                )
            self._midnight += _DAY * gaps.pop()
        self._date = parts


def _readings(parts: tuple[str, ...]) -> dict[str, int]:
    """The day's number, for each order of the parts that gives a date."""
    found = {}
    for order in ("ymd",) if len(parts[0]) == 4 else ("dmy", "mdy"):
        value = dict(zip(order, map(int, parts), strict=True))
        try:
            found[order] = date(
                value["y"] + 2000 * (value["y"] < 100), value["m"], value["d"]
            ).toordinal()
        except ValueError:
            continue
    return found
