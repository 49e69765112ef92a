"""The limits of the output u and of the integrator I, in counts."""

import math
from collections.abc import Mapping

from pidfpga.common.errors import InputError
from pidfpga.model.controllers.law import Law
from pidfpga.model.fixed.format import Format
from pidfpga.model.fixed.scale import Scale

from .requirements import Requirements

# A limit that is within this many counts of a whole count is taken to mean that count.
_SLACK = 1e-6


def output_limits(output: Scale, given: tuple[float, float] | None) -> dict[str, int]:
    """u_min and u_max: the `given` limits rounded inwards, or else the ends of the range."""
    if given is None:
        counts = Format(output.bits)
        return {"u_min": counts.lowest, "u_max": counts.highest}
    low = output.count(given[0], "output.limits", inward=1)
    high = output.count(given[1], "output.limits", inward=-1)
    if low >= high:
        raise InputError(
            f"output.limits = {list(given)} are crossed, or under one count apart. "
            "Widen them, or raise output.bits."
        )
    return {"u_min": low, "u_max": high}


def integral_limits(needs: Requirements, law: Law, rails: Mapping[str, int]) -> dict[str, int]:
    """i_min and i_max: integrator.limits rounded inwards, or else `_default_integral_limits`."""
    given = needs.spec.integrator.limits
    if given is None:
        return _default_integral_limits(needs, law, rails)
    low = math.ceil(needs.output.exact(given[0]) - _SLACK)
    high = math.floor(needs.output.exact(given[1]) + _SLACK)
    if low >= high:
        raise InputError(
            f"integrator.limits = {list(given)} are less than one count apart. Widen them."
        )
    return {"i_min": low, "i_max": high}


def _default_integral_limits(
    needs: Requirements, law: Law, rails: Mapping[str, int]
) -> dict[str, int]:
    """The limits that let I hold any u between the u_min and u_max in `rails`, at any set-point.

    At rest y = r, and I = u + (kp - kr) r - feed-forward. So the rails are widened by the most
    that I must carry besides u, at either end of r's range, under `law` or any row.
    """
    feedforward = needs.spec.feedforward
    from_r = (feedforward.setpoint or 0) * needs.input.lsb / needs.output.lsb
    bias = (feedforward.bias or 0) / needs.output.lsb
    top = 1 << (needs.input.bits - 1)
    carried = [
        (gains["kp"] - gains["kr"] - from_r) * (r + needs.input.offset) - bias
        for gains in map(Law.per_sample, (law, *needs.others))
        for r in (-top, top)
    ]
    return {
        "i_min": rails["u_min"] + math.floor(min(0, *carried)),
        "i_max": rails["u_max"] + math.ceil(max(0, *carried)),
    }
