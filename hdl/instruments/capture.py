"""Records r, y and u in block RAM, around a trigger."""

from collections.abc import Mapping

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import memory

from pidfpga.hdl.bus.register_bank import RegisterBank
from pidfpga.model.registers.map import CaptureState, Command, Trigger


def add_capture(
    m: Module, bank: RegisterBank, address: Value, depth: int, sample: Mapping[str, Value]
) -> None:
    """`sample` has r, y and u with their `valid`, and whether they are `fresh` or `railed`.

    A fresh sample is the first after a commit.
    """
    given = {name: Signal.like(value, name=f"sample_{name}") for name, value in sample.items()}
    m.d.sync += [given[name].eq(value) for name, value in sample.items()]
    setting = {name.removeprefix("capture_"): value for name, value in bank.values.items()}
    state, end = setting["state"], setting["end"][:-1]

    above, was_above, seen = Signal(), Signal(), Signal()
    m.d.sync += above.eq(sample.get("y_outer", sample["y"]) >= setting["level"])
    with m.If(given["valid"]):
        m.d.sync += [was_above.eq(above), seen.eq(1)]
    events = {
        Trigger.NOW: 1,
        Trigger.COMMIT: given["fresh"],
        Trigger.RISING: seen & above & ~was_above,
        Trigger.FALLING: seen & ~above & was_above,
        Trigger.RAIL: given["railed"],
    }
    event = Cat((setting["trigger"] == kind) & happens for kind, happens in events.items()).any()

    # Both counts run down to -1. Without a trigger, FILLING and WAITING go on storing.
    gap, left = Signal(len(setting["skip"]) + 1), Signal(len(setting["after"]) + 1)
    fired, stored = Signal(), Signal()
    running = (state != CaptureState.IDLE) & (state != CaptureState.DONE)
    triggered = (state == CaptureState.WAITING) & (fired | event)
    with m.If(given["valid"] & running):
        m.d.comb += stored.eq(gap[-1])
        m.d.sync += [gap.eq(Mux(gap[-1], setting["skip"], gap) - 1), fired.eq(triggered)]
    with m.If(stored):
        m.d.sync += [end.eq(end + 1), left.eq(left - 1)]
        with m.If(triggered):
            m.d.sync += [state.eq(CaptureState.RECORDING), left.eq(setting["after"] - 3)]
            with m.If(setting["after"][1:] == 0):
                m.d.sync += state.eq(CaptureState.DONE)
        with m.Elif(left[-1] & (state != CaptureState.WAITING)):
            m.d.sync += state.eq(state + 1)
    with m.If(bank.commands[Command.CAPTURE]):
        m.d.sync += state.eq(Mux(setting["before"], CaptureState.FILLING, CaptureState.WAITING))
        m.d.sync += [left.eq(setting["before"] - 2), gap.eq(-1), fired.eq(0), end.eq(0)]

    for name, word in bank.captured.items():
        ram: memory.Memory = memory.Memory(shape=given[name].shape(), depth=depth, init=[])
        m.submodules[f"capture_{name}"] = ram
        writer, reader = ram.write_port(), ram.read_port()
        m.d.comb += [writer.addr.eq(end), writer.data.eq(given[name]), writer.en.eq(stored)]
        m.d.comb += [reader.addr.eq(address), word.eq(reader.data)]
