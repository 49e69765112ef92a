"""Changes a spec's text, and keeps its comments and all that is not changed."""

import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import AoT, InlineTable, Table

from .cache import write_atomically
from .errors import InputError
from .spec_file import plain_key, without_typography
from .text import encode_like

#: The way to a section, such as `("outer", "controller")`. `row` and `channel` give the others.
Place = tuple[str | int, ...]

CONTROLLER: Place = ("controller",)
OUTER_CONTROLLER: Place = ("outer", "controller")


def row(number: int) -> Place:
    """The place of a row of the schedule. Row 0 is [controller]."""
    return ("schedule", "rows", number - 1) if number else CONTROLLER


def channel(number: int) -> Place:
    """The place of the [[channel]] with this `number`. Writing to it adds it, if it is missing."""
    return ("channel", number)


def rounded(value: Any, digits: int = 6) -> Any:
    """By default six digits: far finer than any fit, and short enough to read."""
    if isinstance(value, list | tuple):
        return [rounded(each, digits) for each in value]
    return float(f"{value:z.{digits}g}") if isinstance(value, float) else value


def keys_at(text: str, place: str | Place) -> dict[str, Any]:
    """The keys of a section as `plain_key` spells them, with their values; none if it is absent."""
    found: Any = tomllib.loads(text)
    for step in _steps(place):
        found = _child(found, step, by_number=_steps(place)[0] == "channel")
    if not isinstance(found, Mapping):
        return {}
    return {plain_key(key): value for key, value in found.items()}


def with_keys(
    text: str,
    section: str | Place,
    keys: Mapping[str, Any],
    *,
    without: Collection[str] = (),
    notes: Mapping[str, str] = {},
    digits: int = 6,
) -> str:
    """`text` with `keys` set in `section`. Keys in `without` go, and their comments stay.

    `notes` are comments for keys that are new. This changes text alone: `spec_editor.edit_spec`
    also keeps the meaning of what inherits from the section.
    """
    document = tomlkit.parse(text)
    table = _table(document, _steps(section))
    written = {plain_key(key): key for key in table}
    takes_comments = isinstance(table, Table) and not table.is_super_table()
    for key in without:
        if key not in keys and (old := written.get(plain_key(key))):
            comment = table.item(old).trivia.comment if takes_comments else ""
            del table[old]
            if comment:
                table.add(tomlkit.comment(f"{old} was here: {comment.lstrip('# ')}"))
    for key, value in keys.items():
        table[written.get(plain_key(key), key)] = rounded(value, digits)
        if key in notes and plain_key(key) not in written and takes_comments:
            table.item(key).comment(notes[key])
    return tomlkit.dumps(document)


def _steps(place: str | Place) -> Place:
    return (place,) if isinstance(place, str) else place


def _child(parent: Any, step: str | int, *, by_number: bool) -> Any:
    """What `parent` holds under a key in any spelling, or at an index; or None."""
    if isinstance(step, str):
        keys = parent if isinstance(parent, Mapping) else ()
        return next((parent[key] for key in keys if plain_key(key) == plain_key(step)), None)
    entries = parent if isinstance(parent, list) else []
    if by_number:
        return next((e for e in entries if _child(e, "number", by_number=False) == step), None)
    return entries[step] if step < len(entries) else None


def _table(document: tomlkit.TOMLDocument, place: Place) -> Any:
    """The table at `place`, which is added if it is missing."""
    of_channel = place[0] == "channel"
    parent: Any = document
    for step in place:
        if _child(parent, step, by_number=of_channel) is None:
            _add(parent, step, of_channel=of_channel)
        parent = _child(parent, step, by_number=of_channel)
    if not isinstance(parent, Mapping):
        name = ".".join(map(str, place))
        raise InputError(
            f"{name} must be a section. Write [{name}] on a line, with its keys below."
        )
    return parent


def _add(parent: Any, step: str | int, *, of_channel: bool) -> None:
    if isinstance(step, str) and of_channel:
        parent[step] = tomlkit.aot()
    elif isinstance(step, str):
        inline = isinstance(parent, InlineTable)
        parent[step] = tomlkit.inline_table() if inline else tomlkit.table()
    elif of_channel:
        entry = tomlkit.table() if isinstance(parent, AoT) else tomlkit.inline_table()
        entry["number"] = step
        parent.append(entry)
    else:
        raise InputError(f"The schedule has no row {step + 1}. Add it to schedule.rows first.")


def refuse_to_overwrite(path: Path, *, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(f"{path} exists. Choose another name, or add --force to replace it.")


def save(path: Path, text: str, *, like: Path | None = None) -> None:
    """Write a spec in one step, so that a failure leaves an old file whole.

    It gets the encoding and line ends of the file `like`, by default the one that it replaces.
    That one's permissions stay, and a link to it stays a link.
    """
    model = like or path
    original = model.read_bytes() if model.is_file() else b""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, encode_like(original, text, key=without_typography))
