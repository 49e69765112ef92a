"""The two errors that pidfpga raises: for bad input, and for a result that failed a check."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something that the user gave, or has not installed, is at fault. Exit status 2."""


class CheckFailed(Exception):
    """The input was good, but the result did not pass: a mismatch, timing or fit. Exit status 1."""


@contextmanager
def about(place: object) -> Iterator[None]:
    """Start the message of any `InputError` with the file or the section that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
