"""Checks a job's arguments, so that a wrong one is told what was wanted."""

import functools
import inspect
import numbers
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, ParamSpec, TypeVar

from pidfpga.common.errors import InputError
from pidfpga.common.suggestions import did_you_mean

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Wanted:
    """What an argument must be: in words, and as a test of a value."""

    words: str
    accepts: Callable[[Any], bool]

    def require(self, name: str, value: object) -> None:
        """Refuse `value` for the parameter `name`, unless it is accepted."""
        if not self.accepts(value):
            raise InputError(f"{name} must be {self.words}, not {described(value)}.")


def described(value: object) -> str:
    """A wrong value as a message names it: a simple one as it is, and any other by its type."""
    if isinstance(value, str | numbers.Number | list | tuple | None):
        return reprlib.repr(value)
    return f"an object of type {type(value).__name__}"


def of_type(words: str, *types: type) -> Wanted:
    """A value of any of `types`."""
    return Wanted(words, lambda value: isinstance(value, types))


def one_of(*choices: str) -> Wanted:
    """One of a few words."""
    words = f"{', '.join(map(repr, choices[:-1]))} or {choices[-1]!r}"
    return Wanted(words, lambda value: isinstance(value, str) and value in choices)


def several(words: str) -> Wanted:
    """A list, a tuple or an array. Text is none, though it can be iterated."""
    return Wanted(words, lambda value: isinstance(value, Iterable) and not isinstance(value, str))


PATH = of_type("a path", str, PathLike)
WHOLE_NUMBER = of_type("a whole number", numbers.Integral)
NUMBER = of_type("a number", numbers.Real)
NAME = of_type("a name", str)
BOARD = of_type('the name of a board, such as "icebreaker"', str)
SIMULATOR = one_of("verilator", "icarus")


def require_known(call: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Refuse a keyword that `call` does not have, and name the one that may have been meant."""
    known = list(known)
    for name in given:
        if name not in known:
            raise TypeError(
                f"{call}() has no argument {name!r}.{did_you_mean(name, known)} "
                f"It takes {', '.join(known)}."
            )


def job(
    **wanted: Wanted,
) -> Callable[[Callable[_Parameters, _Result]], Callable[_Parameters, _Result]]:
    """Make a function check its keywords, and each argument that `wanted` names, before it runs."""

    def decorate(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def checked(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Result:
            for name, value in _bound(function.__name__, signature, args, kwargs).items():
                if name in wanted and value is not signature.parameters[name].default:
                    wanted[name].require(name, value)
            return function(*args, **kwargs)

        return checked

    return decorate


def _bound(
    call: str, signature: inspect.Signature, args: tuple[Any, ...], kwargs: Mapping[str, Any]
) -> Mapping[str, Any]:
    """Each argument that was given, by its parameter's name."""
    require_known(call, kwargs, signature.parameters)
    by_name = [
        name for name, each in signature.parameters.items() if each.kind is each.KEYWORD_ONLY
    ]
    by_position = [name for name in signature.parameters if name not in by_name]
    if by_name and len(args) > len(by_position):
        raise TypeError(
            f"{call}() takes only {', '.join(by_position)} by position. "
            f"Give the rest by name: {', '.join(f'{name}=' for name in by_name)}."
        )
    try:
        return signature.bind(*args, **kwargs).arguments
    except TypeError as error:
        raise TypeError(f"{call}(): {error}. See help({call}).") from None
