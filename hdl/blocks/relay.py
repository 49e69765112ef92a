"""The relay experiment."""

from amaranth import Cat, Mux, Signal

from pidfpga.model.blocks.relay import Relay, RelayState

from .signals import Signals, reversed_action
from .steps import Phases, Steps, clipped, gateware, outside


@gateware(Relay)
def relay(steps: Steps, block: Relay, s: Signals) -> Phases:
    """Watches y and counts the cycles ahead of the core, and then puts its swing in place of u."""
    state = Signal(2, name="relay_now")
    raising = Signal(name="raising")
    left, since, period = (
        Signal(s.coefficients["relay_samples"].shape(), name=f"relay_{name}")
        for name in ("left", "since", "last_period")
    )
    cycles = Signal(block.outputs["relay_cycles"].form.bits, name="cycles")
    # The centre of the swing.
    y = Signal(s.y.shape(), name="relay_y", reset_less=True)
    u = Signal(s.u_last.shape(), name="relay_u", reset_less=True)
    running = state == RelayState.RUNNING

    steps.also(left.eq(left - 1), since.eq(since + 1), when=running)
    # `left` may start at 0, so it is tested before it counts.
    late = steps.beside("late", left <= 1)
    gap = steps.let("gap", s.y - y)
    strayed = steps.beside("strayed", outside(gap, s.coefficients["relay_deviation"]))
    crossed = steps.let(
        "crossed", outside(gap, s.coefficients["relay_hysteresis"]) & (gap[-1] != raising)
    )
    swings = s.inputs["relay"] & running & crossed & ~strayed & ~late
    steps.also(
        period.eq(since), since.eq(0), cycles.eq(cycles + ~cycles.all()), when=swings & ~raising
    )
    steps.do(raising.eq(~raising), when=swings)

    start = [y.eq(s.y), u.eq(s.u_last), left.eq(s.coefficients["relay_samples"]), raising.eq(1)]
    start += [Cat(since, cycles, period).eq(0), state.eq(RelayState.RUNNING)]
    steps.also(*start, when=s.inputs["relay"] & (state == RelayState.IDLE))
    steps.also(
        state.eq(Mux(strayed, RelayState.STRAYED, RelayState.TIMED_OUT)),
        when=running & (strayed | late),
    )
    steps.do(state.eq(RelayState.IDLE), when=~s.inputs["relay"])
    s.hold |= running
    s.outputs.update(relay_state=state, relay_cycles=cycles, relay_period=period)
    yield

    amplitude = s.coefficients["relay_amplitude"]
    swung = steps.let(
        "swung", Mux(raising ^ reversed_action(s.coefficients), u + amplitude, u - amplitude)
    )
    s.u = steps.let("relayed", Mux(running, clipped(swung, s.low, s.high), s.u), len(u))
