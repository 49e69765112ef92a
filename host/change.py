"""A change to a running loop's coefficients, once it has been checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Change:
    """A loop's coefficients and its sample time, before and after a change.

    Attributes
    ----------
    named
        The values that the user gave, in physical units, by key.
    old, new
        All the coefficients, as integers.
    old_Ts, new_Ts
        In seconds.
    divider
        The value for that register, if a Ts was given.
    """

    named: Mapping[str, Any]
    old: Mapping[str, int]
    new: Mapping[str, int]
    old_Ts: float
    new_Ts: float
    divider: int | None

    @property
    def is_empty(self) -> bool:
        """Whether the board already has all the new values."""
        return self.new == self.old and self.new_Ts == self.old_Ts
