"""When each architecture does what. Edge 1 is the clock edge that takes the sample."""

from dataclasses import dataclass

from pidfpga.model.spec.architectures import Architecture, Traits, traits_of

from .config import CoreConfig
from .widths import accumulators, widths

# Edges after a product's start: operands, product and sum; or, bit by bit, filling that pipeline.
_SHARED_CLOCKS = 2
SERIAL_LEAD = 3
# For the fast output: one clock to multiply the state, and one to add it.
_PREPARING_CLOCKS = 2
#: The serial core has clocks to spare, so its adders pass their carries on this many bits a clock.
SERIAL_ADDER_BITS = 22


@dataclass(frozen=True)
class Product:
    """accumulator += coefficient * operand << shift, from edge `start` to edge `end`."""

    accumulator: str
    coefficient: str
    operand: str
    shift: int
    start: int
    end: int


@dataclass(frozen=True)
class Schedule:
    """The edge that registers each result.

    Attributes
    ----------
    difference, direct, total, update
        The edges of d, of v without I, of v, and of the next I.
    latency
        The edge of u: the edges from the one that takes a sample up to it, both included.
    interval
        The fewest clocks from one sample to the next.
    products
        The work of the one multiplier that the products share.
    fast
        Whether u comes from a path of its own, prepared before the strobe.
    lead
        Clocks by which run-time coefficients are taken before the strobe. For as long after
        reset, no sample is taken.
    repeat
        With channels: the fewest clocks from one sample to the next of the same channel.
    """

    architecture: Architecture
    difference: int
    direct: int
    total: int
    update: int
    latency: int
    interval: int
    products: tuple[Product, ...] = ()
    fast: bool = False
    lead: int = 0
    repeat: int = 0

    @property
    def traits(self) -> Traits:
        """How the architecture does its products."""
        return traits_of(self.architecture)

    @property
    def span(self) -> int:
        """The clocks for which a sample is at work."""
        return max(self.latency, self.update, self.interval)


def plan(config: CoreConfig, architecture: Architecture, *, instant: bool = False) -> Schedule:
    """`instant` is for proofs, whose abstract serial products take no time."""
    if traits_of(architecture).sequential:
        return _sequential(config, architecture, instant)
    difference = 4 if config.has("c") else 2
    direct = difference + 2 if config.has("kd") else 3
    total = direct + 1 + config.clamps_step
    waits_for_excess = config.has("kb") and not config.tracking_delay
    update = total + 3 if waits_for_excess else direct + 1
    interval = max(1, update - total + 1)
    return Schedule(architecture, difference, direct, total, update, total + 1, interval)


def _sequential(config: CoreConfig, architecture: Architecture, instant: bool) -> Schedule:
    """Output first: the products that only move the state come last."""
    products: list[Product] = []
    formats = accumulators(config)
    serial = traits_of(architecture).bit_serial

    def multiply(
        accumulator: str, coefficient: str, operand: str, ready: int, shift: int | None = None
    ) -> int:
        """Queue a product whose operand is registered at edge `ready`; gives its last edge."""
        if not config.has(coefficient):
            return 1
        free = (products[-1].end if serial else products[-1].start + 1) if products else 0
        start = max(free, ready + 1)
        end = start + (formats[accumulator].bits + SERIAL_LEAD if serial else _SHARED_CLOCKS)
        if serial and instant:
            start = end = max(free + 1, ready + 1)
        shift = config.shift(coefficient) if shift is None else shift
        products.append(Product(accumulator, coefficient, operand, shift, start, end))
        return end

    difference = multiply("weighted", "c", "r", 1) + 1
    ends = [multiply("direct", "kp", "e" if config.b == 1 else "minus_y", 1)]
    ends.append(multiply("direct", "kr", "r", 1))
    integrand = "e_unless_held" if config.half_steps and "hold" in config.features else "e"
    if config.half_steps and not config.clamps_step:
        ends.append(multiply("direct", "ki", integrand, 1, config.step_shift))
    direct = max(*ends, multiply("direct", "kd", "d", difference))

    step = multiply("step", "ki", integrand, 1)
    lowpass = multiply("lowpass", "alpha", "d", difference)
    # Clocks for the carries of the widest sum, and for a limiter's flags.
    bits = widths(config).total.bits + config.integral_fraction - config.sum_fraction
    bits = max(bits, formats["step"].bits) + 1
    carries, flags = (bits // SERIAL_ADDER_BITS, 1) if serial else (0, 0)
    if config.clamps_step:
        update = max(direct, step, 2 + flags) + 2 * carries + flags + 1
        total = update + carries + 1
        latency = total + flags + 1
    else:
        total = direct + carries + 1
        latency = total + flags + 1
        tracking = multiply("step", "kb", "shortfall", latency)
        update = max(latency, max(direct, step, tracking, 2 + flags) + carries + flags) + 1
    interval = max(latency, update * config.has("ki"), lowpass)
    # A clamp on this sample's step makes v non-linear in r and y, so it cannot be prepared.
    fast = traits_of(architecture).fast_output and not config.clamps_step
    if fast:
        latency = 2
        interval = max(interval, update + 1, max(lowpass, difference) + _PREPARING_CLOCKS)
    lead = _PREPARING_CLOCKS if fast and config.ports else 0
    edges = (difference, direct, total, update, latency)
    return Schedule(architecture, *edges, interval, tuple(products), fast, lead)
