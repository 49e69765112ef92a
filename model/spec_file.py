"""Reads a spec as people save it, and puts what is wrong with it into words."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import ValidationError

from .errors import InputError, about
from .spec import Spec
from .spec_blocks import FeedforwardSpec, SetpointSpec
from .spec_values import Section
from .suggestions import did_you_mean
from .text import read_text

_MOST_BYTES = 1 << 20
_TYPOGRAPHY = str.maketrans("“”‘’\N{NO-BREAK SPACE}\N{MINUS SIGN}", "\"\"'' -")


def load_spec(path: str | Path) -> Spec:
    """The spec in a TOML file."""
    text = spec_text(path)
    with about(path):
        return parse_spec(tomllib.loads(text))


def spec_text(path: str | Path) -> str:
    """The text of a file that is valid TOML."""
    text = read_text(Path(path), limit=_MOST_BYTES)
    with about(path):
        return _as_toml(text)


def parse_spec(sections: Mapping[str, Any]) -> Spec:
    """The spec in a mapping with the layout of the file."""
    try:
        return Spec.model_validate(_respell_keys(sections, Spec, ""))
    except ValidationError as error:
        raise InputError("\n".join(_explain(fault) for fault in error.errors())) from None


def section_classes(parent: type[Section] = Spec) -> dict[str, type[Section]]:
    """The keys of `parent` that hold a section, or a list of them."""
    annotations: dict[str, Any] = {name: f.annotation for name, f in parent.model_fields.items()}
    kinds = {name: (get_args(kind) or [kind])[0] for name, kind in annotations.items()}
    return {name: kind for name, kind in kinds.items() if isinstance(kind, type(Section))}


def without_typography(text: str) -> str:
    """Word processors and web pages put in curly quotes and hard spaces, which are not TOML."""
    return text.translate(_TYPOGRAPHY)


def _as_toml(text: str) -> str:
    try:
        try:
            tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            text = without_typography(text)
            tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
        raise InputError(
            f"is not valid TOML: {error}. {line}\n"
            'Write each key once, numbers with a decimal point, and units in quotes: Ts = "10 us".'
        ) from None
    return text


def plain_key(word: str) -> str:
    return re.sub(r"[-_ ]", "", word).lower()


def _respell(word: str, choices: Iterable[Any]) -> str:
    return next(
        (c for c in choices if isinstance(c, str) and plain_key(c) == plain_key(word)), word
    )


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _respell_keys(given: Mapping[str, Any], section: type[Section], prefix: str) -> dict[str, Any]:
    """`given`, with keys and choices in the letter case that the spec uses."""
    fields = section.model_fields
    result: dict[str, Any] = {}
    for written, value in given.items():
        key = _respell(written, fields)
        if key not in fields:
            raise InputError(f"{prefix}{written} is not a known key.{_hint(written, section)}")
        if key in result:
            raise InputError(f"{prefix}{key} is given twice, in two spellings. Remove one.")
        annotation: Any = fields[key].annotation
        choices = _choices(annotation)
        inner = section_classes(section).get(key)
        if inner and get_origin(annotation) is tuple:
            if not isinstance(value, list | tuple):
                raise InputError(f"{prefix}{key} is a list. Write [[{prefix}{key}]] above each.")
            value = [
                _respell_keys(each, inner, f"{prefix}{key}.") if isinstance(each, Mapping) else each
                for each in value
            ]
        elif inner and isinstance(value, Mapping):
            value = _respell_keys(value, inner, f"{prefix}{key}.")
        elif isinstance(value, str):
            value = _respell(value, choices)
        elif isinstance(value, list):
            value = [_respell(item, choices) if isinstance(item, str) else item for item in value]
        result[key] = value
    return result


def _hint(key: str, section: type[Section]) -> str:
    homes = [name for name, other in section_classes().items() if key in other.model_fields]
    homes, known = [name for name in homes if name != "ranges"], section.model_fields
    guess = did_you_mean(key, known)
    if section is SetpointSpec:
        guess += " The set-point itself is board.setpoint or simulation.setpoint."
    elif homes and section is not FeedforwardSpec:
        guess = f" It belongs under [{'] or ['.join(homes)}]."
    return f"{guess} The keys here are {', '.join(known)}."


def _explain(fault: Mapping[str, Any]) -> str:
    name = ".".join(part for part in fault["loc"] if isinstance(part, str)) or "The spec"
    value, kind = fault["input"], fault["type"]
    for part, index in pairwise(fault["loc"]):
        name += f" (entry {index + 1})" if part in ("rows", "channel") else ""
    if kind == "tuple_type" and name.endswith(("levels", "time_constants")):
        return f"{name} must be a list. Put it in brackets."
    if kind in ("missing", "too_long", "tuple_type") and isinstance(value, list | tuple):
        return f"{name} = {list(value)} must be a pair. Give [lowest, highest]."
    if kind == "missing":
        return f"{name} is missing. Add it{', or run `pidfpga tune`' * (name == 'controller')}."
    if kind == "model_type":
        return f"{name} must be a section. Write [{name}] on a line, with its keys below."
    if not isinstance(value, Mapping):
        name += f" = {json.dumps(value, ensure_ascii=False, default=str)[:80]}"
    if kind == "value_error":
        return f"{name} {fault['ctx']['error']}"
    rule = fault["msg"].replace("Input should", "It must").replace("valid tuple", "list")
    if kind == "float_type":
        rule += ", without quotes or a unit, in the signals' units and in seconds"
    return f"{name} is not allowed. {rule}."
