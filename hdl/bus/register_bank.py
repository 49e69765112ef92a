"""The registers of a `RegisterMap`, on a `Bus`."""

from collections.abc import Mapping
from functools import reduce
from operator import or_

from amaranth import Cat, Const, Elaboratable, Module, Mux, Signal, Value

from pidfpga.hdl.lib.arithmetic import extended
from pidfpga.hdl.lib.ports import shape_of
from pidfpga.model.core.config import limit_pairs
from pidfpga.model.registers.map import SHIFTS, Command, Register, RegisterMap

from .signals import Bus


class RegisterBank(Elaboratable):
    """A write to a staged register waits for a commit, and a read gives the value in use.

    Refused are: an unknown address, the wrong direction, a value that its register cannot hold,
    and a commit of a minimum above its maximum.

    Attributes
    ----------
    values
        Each register's value in use. The owner drives those that are read only.
    captured
        The owner drives these with the captured words, one clock after the bus's address.
    commands
        Each is high for one clock, the first in which a commit's values are in use.
    retuned, shifted, reweighted
        With a commit: a gain was written for it; so was a shift of I; it changes the weight c.
    of_channel
        With channels, the owner puts here each staged register's value for the channel in
        `channel`, at most a clock after that changes.
    """

    def __init__(self, registers: RegisterMap, bus: Bus) -> None:
        self._registers, self._bus = registers, bus
        self.values = {name: _signal(name, each) for name, each in registers.items()}
        self.captured = {name: Signal(32, name=f"captured_{name}") for name in registers.captured}
        self.commands = {each: Signal(name=f"do_{each.name}".lower()) for each in Command}
        self.retuned, self.shifted, self.reweighted = Signal(), Signal(), Signal()
        self.of_channel: dict[str, Value] = {}

    def elaborate(self, platform: object) -> Module:
        m, bus = Module(), self._bus
        staged = {
            name: _signal(f"staged_{name}", each)
            for name, each in self._registers.items()
            if each.access == "staged"
        }
        # In the first clock the address and the value are checked; in the second, they are used.
        acting = Signal()
        m.d.sync += [acting.eq(bus.request), bus.done.eq(acting)]
        reads: list[tuple[Value, Value]] = []
        writes: dict[tuple[str, int], Signal] = {}
        for name, register in self._registers.items():
            for word in range(register.words):
                here = bus.request & (bus.address == register.address + word)
                if register.access != "command":
                    whole = extended(self.values[name], 32 * register.words)
                    reads.append((_flag(m, here & ~bus.write), whole.word_select(word, 32)))
                if register.access != "read":
                    allowed = bus.write & bus.whole & self._fits(register, word)
                    if register.access == "command":
                        allowed &= ~(_bit(bus.data, Command.COMMIT) & self._crossed(m, staged))
                    writes[name, word] = chosen = _flag(m, here & allowed)
                    if register.access != "command":
                        with m.If(chosen):
                            target = staged.get(name, self.values[name])
                            m.d.sync += target[32 * word : 32 * word + 32].eq(bus.data)
        for name, value in self.captured.items():
            index_bits = self._registers.capture_depth.bit_length() - 1
            here = (
                bus.request
                & ~bus.write
                & (bus.address[index_bits:] == self._registers.captured[name] >> index_bits)
            )
            reads.append((_flag(m, here), value))
        m.d.sync += bus.answer.eq(reduce(or_, (Mux(chosen, value, 0) for chosen, value in reads)))
        m.d.sync += bus.refused.eq(~Cat(*(chosen for chosen, _ in reads), *writes.values()).any())
        gains = (chosen for (name, _), chosen in writes.items() if self._registers[name].bumpless)
        shifts = (chosen for (name, _), chosen in writes.items() if name in SHIFTS)
        written = Cat(Cat(gains).any(), Cat(shifts).any())
        pending = self._obey(m, writes["command", 0], staged, written)
        if self.of_channel:
            with m.If(_flag(m, _flag(m, writes["channel", 0]))):
                m.d.sync += pending.eq(0)
                for name, its in self.of_channel.items():
                    m.d.sync += [self.values[name].eq(its), staged[name].eq(its)]
        return m

    def _fits(self, register: Register, word: int) -> Value:
        bits = register.form.bits - 32 * word
        spare = self._bus.data[min(32, bits - register.form.signed) :]
        fits = ~spare.any() | (spare.all() & register.form.signed)
        return fits if register.most is None else fits & (self._bus.data[:bits] <= register.most)

    def _crossed(self, m: Module, staged: Mapping[str, Signal]) -> Value:
        pairs = limit_pairs(staged)
        return _flag(m, reduce(or_, (staged[low] > staged[high] for low, high in pairs), Const(0)))

    def _obey(self, m: Module, told: Value, staged: Mapping[str, Signal], written: Value) -> Signal:
        """`written` says that a gain, or a shift, is being written. Gives those that wait."""
        due = {each: told & _bit(self._bus.data, each) for each in Command}
        m.d.sync += [self.commands[each].eq(due[each]) for each in Command]
        pending = Signal(len(written), name="pending")
        weights = [name for name in staged if self._registers[name].reprimes]
        differs = _flag(m, Cat(staged[name] != self.values[name] for name in weights).any())
        m.d.sync += [
            Cat(self.retuned, self.shifted).eq(Mux(due[Command.COMMIT], pending, 0)),
            self.reweighted.eq(differs & due[Command.COMMIT]),
            pending.eq(pending | written),
        ]
        with m.If(due[Command.COMMIT]):
            m.d.sync += [
                pending.eq(0),
                *(self.values[name].eq(new) for name, new in staged.items()),
            ]
        with m.If(self.commands[Command.DISCARD]):
            m.d.sync += [
                pending.eq(0),
                *(new.eq(self.values[name]) for name, new in staged.items()),
            ]
        return pending


def _signal(name: str, register: Register) -> Signal:
    return Signal(shape_of(register.form), name=name, init=int(register.reset))


def _flag(m: Module, value: Value) -> Signal:
    flag = Signal(name="decoded")
    m.d.sync += flag.eq(value)
    return flag


def _bit(word: Value, command: Command) -> Value:
    return word[command.bit_length() - 1]
