"""A plant inside the chip."""

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from pidfpga.hdl.lib.arithmetic import saturated
from pidfpga.hdl.lib.ports import port
from pidfpga.hdl.lib.strobe import Strobe
from pidfpga.model.parts.emulator import Emulator


class PlantEmulator(wiring.Component):
    """Runs an `Emulator`'s program once every `Emulator.clocks`.

    Attributes
    ----------
    u : In(signed)
        Taken at the start of each step.
    y : Out(signed)
    valid : Out(1)
        High for one clock with each new `y`.
    """

    u: Signal
    y: Signal
    valid: Signal

    def __init__(self, plan: Emulator) -> None:
        self._plan = plan
        y = port(Out, signed(plan.input_bits), plan.resting_y)
        super().__init__({"u": In(signed(plan.output_bits)), "y": y, "valid": Out(1)})

    def _delayed(self, m: Module, tick: Signal) -> Signal:
        """u, from as many steps ago as the dead time lasts."""
        plan, late = self._plan, Signal(self.u.shape())
        oldest: Value = self.u
        if plan.delay:
            line: memory.Memory = memory.Memory(shape=late.shape(), depth=plan.delay + 1, init=[])
            m.submodules.line = line
            writer, reader = line.write_port(), line.read_port()
            place, full = Signal(range(plan.delay + 1)), Signal()
            m.d.comb += [writer.addr.eq(place), writer.data.eq(self.u), writer.en.eq(tick)]
            m.d.comb += reader.addr.eq(place)
            with m.If(tick):
                m.d.sync += place.eq(place + 1)
                with m.If(place == plan.delay - 1):
                    m.d.sync += [place.eq(0), full.eq(1)]
            oldest = Mux(full, reader.data, plan.resting)
        with m.If(tick):
            m.d.sync += late.eq(oldest)
        return late

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, word = self._plan, signed(self._plan.bits)
        m.submodules.strobe = strobe = Strobe(plan.clocks)
        states = [Signal(word, name=f"state_{n}") for n in range(plan.order)]
        u = self._delayed(m, strobe.ce).shift_left(plan.bits - plan.output_bits)
        words = Array([*states, u, Const(plan.constant, word)])

        # Fetch. The last place in the program does nothing, and the count rests there.
        codes = [
            (op.sign != 0)
            | (op.sign < 0) << 1
            | op.halve << 2
            | op.first << 3
            | op.last << 4
            | op.word << 5
            for op in plan.program
        ]
        program: memory.Memory = memory.Memory(
            shape=5 + len(words).bit_length(), depth=len(codes) + 1, init=codes
        )
        m.submodules.program = program
        place, reader = Signal(range(len(codes) + 1), init=len(codes)), program.read_port()
        m.d.sync += place.eq(Mux(strobe.ce, 0, place + (place != len(codes))))
        m.d.comb += reader.addr.eq(place)
        fetched = Signal()
        m.d.sync += fetched.eq(1)
        adds, subtracts, halves, first, last = Mux(fetched, reader.data, 0)[:5]

        # Select, then add. A subtraction adds the inverse and a carry.
        addend, flags = Signal(signed(plan.bits + plan.lift), reset_less=True), Signal(4)
        chosen = words[reader.data[5:]].shift_left(plan.lift)
        m.d.sync += addend.eq(Mux(adds, Mux(subtracts, ~chosen, chosen), 0))
        m.d.sync += flags.eq(Cat(subtracts, halves, first, last))
        total = Signal(signed(len(addend) + len(words).bit_length() + 1), reset_less=True)
        kept = Mux(flags[2], 0, Mux(flags[1], total.shift_right(1), total))
        m.d.sync += total.eq((Cat(1, kept).as_signed() + Cat(flags[0], addend).as_signed())[1:])

        # Store each row in a queue. The last is y, and then the states all move at once.
        summed, row = Signal(), Signal(range(plan.order + 1))
        results = [Signal(word, name=f"next_{n}", reset_less=True) for n in range(plan.order)]
        result = saturated(total, plan.bits)
        m.d.sync += [summed.eq(flags[3]), self.valid.eq(0)]
        with m.If(summed):
            m.d.sync += [a.eq(b) for a, b in zip(results, [*results[1:], result], strict=False)]
            m.d.sync += row.eq(row + 1)
            with m.If(row == plan.order):
                m.d.sync += [a.eq(b) for a, b in zip(states, results, strict=True)]
                m.d.sync += [row.eq(0), self.valid.eq(1), self.y.eq(result[-plan.input_bits :])]
        return m
