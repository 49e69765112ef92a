"""The limits of a running loop's integrator: their default, and when they follow a change."""

import math
from collections.abc import Mapping

from pidfpga.common.errors import InputError

from .design import Design
from .handover import carried

#: The coefficients that limit the integrator.
CLAMP = ("i_min", "i_max")


def default_clamp(design: Design, now: Mapping[str, int]) -> dict[str, int]:
    """The integrator's limits that follow from the output's, all rows' gains, and feed-forward.

    The quantiser applies the same rule to gains that are not yet rounded. `clamp_slack` is the most
    by which the two differ.
    """
    half = 1 << (design.input.bits - 1)
    extras = [
        carried(design, now, y, row) for y in (-half, half) for row in range(len(design.rows))
    ]
    return {
        "i_min": now["u_min"] + math.floor(min(0, *extras) + 1e-6),
        "i_max": now["u_max"] + math.ceil(max(0, *extras) - 1e-6),
    }


def clamp_slack(design: Design) -> float:
    """The counts by which a default clamp may be off, as it is made from gains not yet rounded."""
    gains = filter(design.config.has, ("kp", "kr", "ff_setpoint"))
    steps = sum(math.ldexp(1, -design.config.fraction(name)) for name in gains)
    return 1 + steps * ((1 << (design.input.bits - 1)) + abs(design.input.offset))


def has_default_clamp(design: Design, now: Mapping[str, int]) -> bool:
    """Whether the integrator's limits are the ones that a spec without `limits` gives."""
    if design.spec.integrator.limits is not None:
        return False
    # A channel starts with limits that are wide enough for the other channels' gains too.
    return any(
        all(abs(now[end] - default[end]) <= clamp_slack(design) for end in CLAMP)
        for default in (default_clamp(design, now), design.coefficients)
    )


def changed_clamp(
    design: Design,
    now: Mapping[str, int],
    new: Mapping[str, int],
    named: tuple[float, float] | None,
) -> dict[str, int]:
    """The integrator's limits, if they are to change. Only default ones follow other values."""
    if named is not None:
        return _named_clamp(design, named)
    if new == now or not has_default_clamp(design, now):
        return {}
    default = default_clamp(design, new)
    if any(end not in design.config.formats["i_min"] for end in default.values()):
        raise InputError(
            "These values need wider integrator limits than this core holds. Name "
            "integrator.limits in the same change, or widen them in the spec."
        )
    return {} if default == default_clamp(design, now) else default


def _named_clamp(design: Design, named: tuple[float, float]) -> dict[str, int]:
    """The counts of the integrator's limits that a user has given, rounded inward."""
    drive = design.output
    form = design.config.formats["i_min"]
    low = math.ceil(drive.exact(named[0]) - 1e-6)
    high = math.floor(drive.exact(named[1]) + 1e-6)
    # As for the output, the top of the range stands for the top count.
    if high == form.highest + 1:
        high = form.highest
    if not form.lowest <= low < high <= form.highest:
        raise InputError(
            f"integrator.limits = {list(named)} are crossed, under one count apart, or outside "
            f"what this core holds, {drive.value(form.lowest):g} to "
            f"{drive.value(form.highest):g}. Change them, or widen them in the spec."
        )
    return {"i_min": low, "i_max": high}
