"""Checks the register bank: random writes and commits, while samples flow, against a model."""

import logging
import random
from collections.abc import Callable
from functools import partial
from typing import Any

from ..hdl import make_top
from ..model import CheckFailed, ClockedModel, Design
from ..model.registers import SHIFTS, Command, Mode, RegisterMap
from ..model.structure import hands_over
from .simulator import Simulator, Tool
from .stimulus import any_value, random_coefficients

_log = logging.getLogger(__name__)
_COMMITS = 60
# Edges from the one that takes a Wishbone cycle to the one that acts, and to the cycle's end.
_ACTS, _CYCLE = 2, 4


class _Loop:
    """One channel's registers in use, the events that wait for its sample, and its last output."""

    def __init__(self, design: Design, registers: RegisterMap) -> None:
        self.active = {
            name: int(each.reset) for name, each in registers.items() if each.access == "staged"
        }
        self.active |= {name: design.coefficients[name] for name in design.config.ports}
        self.active["setpoint"] = design.setpoint
        self.waiting: set[str] = set()
        self.driven = False
        self.last = {"u": 0, "at_low": 0, "at_high": 0}


class _Model:
    """docs/registers.md, as a program."""

    def __init__(self, design: Design) -> None:
        self.registers, self._design = RegisterMap(design), design.with_handover()
        self._core = ClockedModel(self._design)
        self._hands_over = hands_over(self._design)
        self._loops = [_Loop(design.on_channel(n), self.registers) for n in range(design.channels)]
        self.select(0)
        self._delayed = [(dict(self.active), set[str]())] * design.schedule.lead
        self._events: set[str] = set()
        self._outputs = self._core.tick({"rst": 1})
        self._relay = False

    @property
    def active(self) -> dict[str, int]:
        return self._loops[self._shown].active

    def select(self, channel: int) -> None:
        self._shown = channel
        self.staged, self.written = dict(self.active), set[str]()

    def command(self, command: Command) -> None:
        self._events = {str(each.name).lower() for each in command}
        if Command.COMMIT in command:
            for name in self.written:
                if self.registers[name].bumpless:
                    self._events.add("retuned")
                if self.registers[name].reprimes and self.staged[name] != self.active[name]:
                    self._events.add("reprime")
                if name in SHIFTS:
                    self._events.add("shifted")
            self._loops[self._shown].active = dict(self.staged)
        if command & (Command.COMMIT | Command.DISCARD):
            self.select(self._shown)

    def tick(self, ports: dict[str, int]) -> dict[str, int]:
        """Coefficients reach the core at once, and all else as late as it takes them early."""
        design, outputs = self._design, self._outputs
        self._delayed.append((self.active, self._events))
        (shown, events), self._events = self._delayed.pop(0), set()
        self._loops[self._shown].waiting |= events
        if outputs["valid"]:
            answered = self._loops[outputs.get("u_channel", 0)]
            answered.driven, answered.last = True, outputs
        channel = ports.get("channel", 0)
        loop = self._loops[channel]
        setting = shown if channel == self._shown else loop.active
        off, manual = setting["mode"] == Mode.OFF, setting["mode"] == Mode.MANUAL
        handover = "retuned" in loop.waiting and loop.driven and self._hands_over
        retuned = handover and not manual
        inputs = ports | {name: self.active[name] for name in design.config.ports}
        inputs |= {
            "r": setting["setpoint"] if setting["use_setpoint"] else ports["r"],
            "hold": int(setting["mode"] == Mode.HOLD),
            "manual": int(manual or handover),
            "u_manual": setting["u_manual"] if manual else loop.last["u"],
            "retuned": int(retuned),
            "keep_low": int(retuned and loop.last["at_low"]),
            "keep_high": int(retuned and loop.last["at_high"]),
            "i_preset": setting.get("i_preset", 0),
            "relay": int(self._relay),
        }
        inputs |= {name: int(name in loop.waiting) for name in ("preset", "freeze", "reprime")}
        if "shifted" in loop.waiting:
            inputs |= {name: setting[name] for name in SHIFTS if name in setting}
        if design.channels == 1:
            inputs["rst"], loop.driven = off, loop.driven and not off
        else:
            inputs |= {"ce": ports["ce"] and not off, "restart": int("restart" in loop.waiting)}
            inputs |= {"write": int("commit" in events), "write_channel": self._shown}
            for each in self._loops:
                if each.active["mode"] == Mode.OFF:
                    each.driven, each.waiting = False, each.waiting | {"restart"}
        self._relay = (self._relay or "start_relay" in events) and not (
            off or events & {"stop_relay", "commit"}
        )
        self._outputs = self._core.tick(inputs)
        if self._core.taken:
            loop.waiting = set()
        return self._outputs


def verify_registers(design: Design, *, seed: int = 0, simulator: Tool = "verilator") -> int:
    """Compare the outputs at every clock and each value read back; give the number of clocks."""
    _log.info("Checking the registers")
    # This host never polls the relay, which must not give up on it.
    patient: dict[str, Any] = (
        {"autotune": {"link_timeout": 10**9 / design.sampling.clock}}
        if design.spec.autotune
        else {}
    )
    design = design.replace(hardware={"bus": "wishbone", "stream": False}, **patient)
    bench, model, rng = (
        Simulator(make_top(design), tool=simulator),
        _Model(design),
        random.Random(seed),
    )
    inputs, interval = design.config.inputs, design.schedule.interval
    extras = [Command.FREEZE] * ("freeze" in inputs)
    extras += [Command.START_RELAY, Command.START_RELAY, Command.STOP_RELAY] * ("relay" in inputs)
    # A few channels, so that each is written often.
    channels = rng.sample(range(design.channels), min(4, design.channels))
    rows: list[list[int]] = []
    expected: list[dict[str, int]] = []

    def clock(bus: dict[str, int]) -> None:
        ports = {"r": rng.randint(-3, 3), "channel": rng.choice(channels)}
        ports |= {
            name: any_value(rng, inputs[name])
            for name in ("y", "y_outer", "select")
            if name in inputs
        }
        ports["ce"] = rng.random() < 2 * design.sampling.readings / (1 + interval)
        rows.append([(ports | bus).get(name, 0) for name in bench.inputs])
        expected.append(model.tick(ports))

    def access(address: int, word: int | None, act: Callable[[], object] = int) -> None:
        bus = {"wb_cyc_i": 1, "wb_stb_i": 1, "wb_sel_i": 15, "wb_adr_i": 4 * address}
        bus |= {"wb_we_i": word is not None, "wb_dat_i": word or 0}
        for edge in range(_CYCLE):
            clock(bus)
            if edge == _ACTS:
                expected[-1]["wb_ack_o"] = 1
                act()

    def expect(word: int) -> None:
        expected[-1]["wb_dat_o"] = word

    def give(command: Command) -> None:
        access(model.registers["command"].address, int(command), partial(model.command, command))
        for _ in range(rng.randrange(4 * interval + 8)):
            clock({})

    for _ in range(_COMMITS):
        if design.channels > 1 and rng.random() < 0.7:
            channel = rng.choice(channels)
            access(model.registers["channel"].address, channel, partial(model.select, channel))
        for name, register in model.registers.items():
            if name in model.active and rng.random() < 0.3:
                for n, word in enumerate(register.to_words(model.active[name])):
                    access(register.address + n, None, partial(expect, word))
        values = random_coefficients(design, rng) if rng.random() < 0.6 else {}
        for name in sorted(model.staged.keys() - design.config.ports):
            if name not in SHIFTS or rng.random() < 0.5:
                values[name] = any_value(rng, model.registers[name].form)
        values["mode"] = int(rng.choice((*Mode, *[Mode.AUTOMATIC] * 4)))
        for name, value in sorted(values.items()):
            for n, word in enumerate(model.registers[name].to_words(value)):
                access(model.registers[name].address + n, word)
            model.staged[name] = value
            model.written.add(name)
        give(rng.choice((*[Command.COMMIT] * 3, Command.COMMIT | Command.PRESET, Command.DISCARD)))
        for command in rng.sample(extras, min(2, len(extras))):
            give(command)

    for n, (outputs, wanted) in enumerate(zip(bench.play(rows), expected, strict=True)):
        for name, got in zip(bench.outputs, outputs, strict=True):
            if got != wanted.get(name, got):
                raise CheckFailed(
                    f"Mismatch behind the registers at clock {n}: {name} is {got}, and should be "
                    f"{wanted[name]}. Seed {seed}."
                )
    return len(rows)
