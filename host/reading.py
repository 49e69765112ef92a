"""One look at a running loop's signals."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Reading:
    """The loop's signals, read one after another, in the spec's units; and its flags.

    `others` has those of its blocks: y_outer and r_inner, the row, and whether it is frozen.
    """

    r: float
    y: float
    u: float
    integral: float | None
    mode: str
    flags: tuple[str, ...]
    others: dict[str, float] = field(default_factory=dict)
