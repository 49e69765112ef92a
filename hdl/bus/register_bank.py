"""The registers of a `RegisterMap`, on a bus."""

from collections.abc import Mapping
from functools import reduce
from operator import or_
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from pidfpga.hdl.lib.arithmetic import extended
from pidfpga.hdl.lib.ports import port, ports_of, shape_of
from pidfpga.model.core.config import limit_pairs
from pidfpga.model.registers.map import SHIFTS, Command, Register, RegisterMap

from .signals import BUS, WORD_BITS, Bus

#: For each word that can be written, by its register's name and its number: high while it is.
_Writes = Mapping[tuple[str, int], Value]


class RegisterBank(wiring.Component):
    """Holds the registers, and answers the bus two clocks after each request.

    A write to a staged register waits for a commit, and a read gives the value in use. Refused
    are: an unknown address, the wrong direction, a value that its register cannot hold, and a
    commit of a minimum above its maximum.

    Attributes
    ----------
    bus : In(BUS)
    values : a port for each register
        Its value in use. That of a read-only register is an input, and stays at the register's
        reset value if nothing drives it.
    captured : In, a word for each captured signal
        The word at the bus's address, one clock after that address.
    commands : Out, a bit for each `Command`
        High for one clock, the first in which a commit's values are in use.
    retuned, shifted, reweighted : Out(1)
        With a commit: a gain was written for it; so was a shift of I; it changes the weight c.
    of_channel : In, a value for each staged register
        Only with channels: its value for the channel in the register `channel`, at most one clock
        after that changes.
    """

    bus: Bus
    values: Any
    captured: Any
    commands: Any
    retuned: Signal
    shifted: Signal
    reweighted: Signal
    of_channel: Any

    def __init__(self, registers: RegisterMap) -> None:
        self._registers = registers
        values = {
            name: port(In if each.access == "read" else Out, shape_of(each.form), int(each.reset))
            for name, each in registers.items()
        }
        ports = {
            "bus": In(BUS),
            "values": Out(wiring.Signature(values)),
            "captured": In(wiring.Signature(dict.fromkeys(registers.captured, Out(WORD_BITS)))),
            "commands": Out(wiring.Signature({_port_name(each): Out(1) for each in Command})),
            "retuned": Out(1),
            "shifted": Out(1),
            "reweighted": Out(1),
        }
        if "channel" in registers:
            staged = {name: values[name] for name in registers if self._is_staged(name)}
            ports["of_channel"] = In(wiring.Signature(staged))
        super().__init__(ports)
        self._values = ports_of(self.values)
        self._staged = {
            name: Signal.like(value, name=f"staged_{name}")
            for name, value in self._values.items()
            if self._is_staged(name)
        }
        #: With channels: high in the clock in which a newly chosen channel's values are loaded.
        self._loading = Signal(name="loading")

    def command(self, command: Command) -> Signal:
        """The port in `commands` for one command."""
        return ports_of(self.commands)[_port_name(command)]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bus = self.bus
        # In the first clock the address and the value are checked. In the second, they are used.
        acting = Signal()
        m.d.sync += [acting.eq(bus.request), bus.done.eq(acting)]

        reads = self._decode_reads(m)
        writes = self._decode_writes(m)
        accepted = Cat(*(chosen for chosen, _ in reads), *writes.values()).any()
        m.d.sync += [
            bus.answer.eq(reduce(or_, (Mux(chosen, word, 0) for chosen, word in reads))),
            bus.refused.eq(~accepted),
        ]
        self._store(m, writes)
        pending = self._obey(m, writes["command", 0], self._needs_handover(writes))
        if "channel" in self._registers:
            self._show_channel(m, writes["channel", 0], pending)
        return m

    def _is_staged(self, name: str) -> bool:
        return self._registers[name].access == "staged"

    def _requested(self, register: Register, word: int) -> Value:
        return self.bus.request & (self.bus.address == register.address + word)

    def _decode_reads(self, m: Module) -> list[tuple[Value, Value]]:
        """Each word that can be read, after a flag that is high while it is."""
        bus = self.bus
        reads: list[tuple[Value, Value]] = []
        for name, register in self._registers.items():
            if register.access == "command":
                continue
            whole = extended(self._values[name], WORD_BITS * register.words)
            for word in range(register.words):
                chosen = _registered(m, self._requested(register, word) & ~bus.write)
                reads.append((chosen, whole.word_select(word, WORD_BITS)))
        index_bits = self._registers.capture_depth.bit_length() - 1
        for name, value in ports_of(self.captured).items():
            in_range = bus.address[index_bits:] == self._registers.captured[name] >> index_bits
            reads.append((_registered(m, bus.request & ~bus.write & in_range), value))
        return reads

    def _decode_writes(self, m: Module) -> _Writes:
        """Only a write that is allowed raises its flag."""
        bus = self.bus
        writes = {}
        for name, register in self._registers.items():
            if register.access == "read":
                continue
            for word in range(register.words):
                allowed = bus.write & bus.whole & self._fits(register, word)
                if register.access == "command":
                    allowed &= ~(_bit(bus.data, Command.COMMIT) & self._limits_crossed(m))
                writes[name, word] = _registered(m, self._requested(register, word) & allowed)
        return writes

    def _fits(self, register: Register, word: int) -> Value:
        """High if the bus's data is a value that this word of the register can hold."""
        bits = register.form.bits - WORD_BITS * word
        # The bits that the register lacks, and any sign bit. They must all be equal.
        spare = self.bus.data[min(WORD_BITS, bits - register.form.signed) :]
        fits = ~spare.any() | (spare.all() & register.form.signed)
        if register.most is not None:
            fits &= self.bus.data[:bits] <= register.most
        return fits

    def _limits_crossed(self, m: Module) -> Value:
        """High one clock after a staged minimum is above its maximum."""
        staged = self._staged
        pairs = limit_pairs(staged)
        crossed: Value = reduce(or_, (staged[low] > staged[high] for low, high in pairs), Const(0))
        if "channel" in self._registers:
            # A commit can come in the very next clock. It is for the limits that are being loaded,
            # and those were committed once, so they do not cross.
            crossed &= ~self._loading
        return _registered(m, crossed)

    def _store(self, m: Module, writes: _Writes) -> None:
        for (name, word), chosen in writes.items():
            if self._registers[name].access != "command":
                target = self._staged.get(name, self._values[name])
                with m.If(chosen):
                    m.d.sync += target[WORD_BITS * word : WORD_BITS * (word + 1)].eq(self.bus.data)

    def _needs_handover(self, writes: _Writes) -> Value:
        """Two bits: a gain is being written, and a shift of I is."""
        gains = (chosen for (name, _), chosen in writes.items() if self._registers[name].bumpless)
        shifts = (chosen for (name, _), chosen in writes.items() if name in SHIFTS)
        return Cat(Cat(gains).any(), Cat(shifts).any())

    def _obey(self, m: Module, told: Value, written: Value) -> Signal:
        """Carry out the commands in the bus's data when `told`.

        `written` is from `_needs_handover`. Gives the same two bits, kept until the next commit.
        """
        values, staged = self._values, self._staged
        due = {each: told & _bit(self.bus.data, each) for each in Command}
        m.d.sync += [self.command(each).eq(due[each]) for each in Command]

        pending = Signal(len(written), name="pending")
        weights = [name for name in staged if self._registers[name].reprimes]
        new_weight = _registered(m, Cat(staged[name] != values[name] for name in weights).any())
        m.d.sync += [
            Cat(self.retuned, self.shifted).eq(Mux(due[Command.COMMIT], pending, 0)),
            self.reweighted.eq(new_weight & due[Command.COMMIT]),
            pending.eq(pending | written),
        ]
        with m.If(due[Command.COMMIT]):
            m.d.sync += pending.eq(0)
            m.d.sync += [values[name].eq(staged[name]) for name in staged]
        # A clock later than a commit, so that one write may ask for both.
        with m.If(self.command(Command.DISCARD)):
            m.d.sync += pending.eq(0)
            m.d.sync += [staged[name].eq(values[name]) for name in staged]
        return pending

    def _show_channel(self, m: Module, chosen: Value, pending: Signal) -> None:
        """Two clocks after a channel is `chosen`, load its values and drop what was staged."""
        m.d.sync += self._loading.eq(_registered(m, chosen))
        with m.If(self._loading):
            m.d.sync += pending.eq(0)
            for name, value in ports_of(self.of_channel).items():
                m.d.sync += [self._values[name].eq(value), self._staged[name].eq(value)]


def _port_name(command: Command) -> str:
    return str(command.name).lower()


def _registered(m: Module, value: Value) -> Signal:
    """One bit, a clock later."""
    flag = Signal(name="decoded")
    m.d.sync += flag.eq(value)
    return flag


def _bit(word: Value, command: Command) -> Value:
    """The bit of `word` that asks for `command`."""
    return word[command.bit_length() - 1]
