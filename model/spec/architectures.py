"""The table of architectures. All give the same bits, and trade multipliers against clocks."""

from dataclasses import dataclass

from pidfpga.common.errors import InputError

#: The name of an architecture: a key of `ARCHITECTURES`.
Architecture = str


@dataclass(frozen=True)
class Traits:
    """How an architecture does its products.

    Attributes
    ----------
    size
        Its rank from the smallest up.
    sequential
        It works through the products in turn on one multiplier, and not on one for each.
    bit_serial
        That multiplier takes one bit a clock, and needs no DSP block.
    fast_output
        It also has a path of its own to u, which is prepared before the strobe.
    automatic
        `architecture = "auto"` may choose it.
    """

    size: int
    sequential: bool = True
    bit_serial: bool = False
    fast_output: bool = False
    automatic: bool = True


ARCHITECTURES = {
    "pipelined": Traits(size=2, sequential=False),
    "low_latency": Traits(size=3, fast_output=True, automatic=False),
    "shared": Traits(size=1),
    "serial": Traits(size=0, bit_serial=True),
}
#: The names, from the smallest up.
BY_SIZE = tuple(sorted(ARCHITECTURES, key=lambda name: ARCHITECTURES[name].size))
#: Those among which `"auto"` chooses, in the order in which it tries them.
AUTOMATIC = tuple(name for name in BY_SIZE if ARCHITECTURES[name].automatic)


def traits_of(architecture: Architecture) -> Traits:
    """An architecture's row of the table. An unknown name is refused."""
    if architecture not in ARCHITECTURES:
        raise InputError(
            f"The architecture {architecture!r} is unknown. Use {', '.join(ARCHITECTURES)}."
        )
    return ARCHITECTURES[architecture]
