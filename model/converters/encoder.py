"""An incremental encoder, and the scale from its edges to counts of y."""

import math
from dataclasses import dataclass

from pidfpga.common.errors import InputError

from .part import EncoderScale, SensorFit, SensorPart, SensorUse
from .pin import Pin, Purpose

#: The count has this many bits above y's. The top one leaves room for steps on their way.
ENCODER_SPARE_BITS = 8
# Where it starts may be this many bits above y's, which is half of the way to its end.
_START_SPARE_BITS = 5
# Two flip-flops synchronise the pins, one holds the step, and one the sum.
_AGE = 4
_FINEST_STEP = 2**-24


@dataclass(frozen=True, kw_only=True)
class Encoder(SensorPart):
    """Two channels in quadrature, whose edges are counted for a position or a speed."""

    keys: tuple[str, ...] = ("measure", "counts_per_unit", "outer.counts_per_unit")
    # Pulled up, as an open collector can only pull down.
    pins: tuple[Pin, ...] = (
        Pin("encoder_a", "in", Purpose.READING, pull="up"),
        Pin("encoder_b", "in", Purpose.READING, pull="up"),
    )
    measures_both: bool = True

    def fit(self, use: SensorUse) -> SensorFit:
        if use.readings > 1:
            raise InputError("measurement.average is for an ADC. With an encoder, remove it.")
        scale = _in_fixed_point(_counts_per_edge(use), use)
        step = math.ldexp(scale.step, -scale.fraction)
        return SensorFit(pins=self.pins, age=_AGE, sensing=1, step=step, encoder=scale)


def _counts_per_edge(use: SensorUse) -> float:
    """How far one edge moves y. Without `counts_per_unit`, that is one count."""
    edges_per_unit = use.counts_per_unit or 1 / use.scale.lsb
    if use.counts_per_unit and use.speed:
        edges_per_unit *= float(use.Ts)
    step = 1 / (edges_per_unit * use.scale.lsb)
    if not _FINEST_STEP <= step < 1 << use.scale.bits - 1:
        raise InputError(
            f"counts_per_unit makes one edge {step:.3g} counts of y. It must be under "
            "half the input's range, and over 2^-24. Check it, the range and Ts."
        )
    return step


def _in_fixed_point(counts_per_edge: float, use: SensorUse) -> EncoderScale:
    bits, offset = use.scale.bits, use.scale.offset
    # Half a count more, so that dropping the fraction rounds to the nearest.
    first_count = 0.5 - offset
    if abs(first_count) > 2 ** (bits + _START_SPARE_BITS):
        raise InputError("An encoder counts from 0, far outside input.range. Widen that.")
    # Enough that the error over the whole range stays under 1/16 of a count.
    edges_in_range = (2**bits + abs(offset)) / counts_per_edge
    fraction = max(1, math.ceil(math.log2(edges_in_range)) + 3)
    step = round(math.ldexp(counts_per_edge, fraction))
    start = round(math.ldexp(first_count, fraction))
    # Low bits that no step changes need no flip-flops.
    while fraction and step % 2 == 0:
        step //= 2
        start //= 2
        fraction -= 1
    return EncoderScale(step, start, fraction)
