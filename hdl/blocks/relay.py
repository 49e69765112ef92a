"""The relay experiment."""

from amaranth import Cat, Mux, Signal

from pidfpga.model.blocks.relay import Relay, RelayState

from .steps import Phases, Steps, Values, clipped, outside, reversed_action


def relay(steps: Steps, block: Relay, s: Values) -> Phases:
    state, raising = Signal(2, name="relay_now"), Signal(name="raising")
    left, since, period = (
        Signal(s["relay_samples"].shape(), name=f"relay_{name}")
        for name in ("left", "since", "last_period")
    )
    cycles = Signal(block.outputs["relay_cycles"].bits, name="cycles")
    y, u = (
        Signal(s[name].shape(), name=f"relay_{name}", reset_less=True) for name in ("y", "u_last")
    )
    running = state == RelayState.RUNNING

    steps.also(left.eq(left - 1), since.eq(since + 1), when=running)
    # `left` may start at 0, so it is tested before it counts.
    late = steps.beside("late", left <= 1)
    gap = steps.let("gap", s["y"] - y)
    strayed = steps.beside("strayed", outside(gap, s["relay_deviation"]))
    crossed = steps.let("crossed", outside(gap, s["relay_hysteresis"]) & (gap[-1] != raising))
    swings = s["relay"] & running & crossed & ~strayed & ~late
    steps.also(
        period.eq(since), since.eq(0), cycles.eq(cycles + ~cycles.all()), when=swings & ~raising
    )
    steps.do(raising.eq(~raising), when=swings)

    start = [y.eq(s["y"]), u.eq(s["u_last"]), left.eq(s["relay_samples"]), raising.eq(1)]
    start += [Cat(since, cycles, period).eq(0), state.eq(RelayState.RUNNING)]
    steps.also(*start, when=s["relay"] & (state == RelayState.IDLE))
    steps.also(
        state.eq(Mux(strayed, RelayState.STRAYED, RelayState.TIMED_OUT)),
        when=running & (strayed | late),
    )
    steps.do(state.eq(RelayState.IDLE), when=~s["relay"])
    s.update(hold=s["hold"] | running, relay_state=state, relay_cycles=cycles, relay_period=period)
    yield

    amplitude = s["relay_amplitude"]
    swung = steps.let("swung", Mux(raising ^ reversed_action(s), u + amplitude, u - amplitude))
    s["u"] = steps.let("relayed", Mux(running, clipped(swung, s["low"], s["high"]), s["u"]), len(u))
