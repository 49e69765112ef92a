"""A board's loop in the golden model, driven from its pins."""

import random
from collections import deque
from collections.abc import Mapping

import numpy as np

from pidfpga.hdl.top.board_loop import Loop
from pidfpga.model.design.design import Design
from pidfpga.model.parts.pinout import TRIGGER_CLOCKS
from pidfpga.sim.checks.idle import FOREVER, IdlingCore
from pidfpga.sim.checks.register_model import Access, RegisterModel

from .outputs import Drive, actuator_pins, led
from .sensors import Pins, sensors_of

# The pins that a test sets by hand. All but the first pass two flip-flops.
_SWITCHES = ("rst", "enable", "hold", "freeze", "select")
# Clocks for which a trigger pin stays high, at most.
_LONGEST_TRIGGER = 4


class _FixedCore(IdlingCore):
    """A core without registers, with the methods of a `RegisterModel`. `disable` resets it."""

    def active(self, disabled: bool) -> int:
        """A bit for each channel, high if its output follows the core."""
        return 0 if disabled else (1 << self._design.channels) - 1

    def tick(self, ports: Mapping[str, int], access: Access | None = None) -> dict[str, int]:
        return super().tick({**ports, "rst": ports["rst"] or ports["disable"]})


class Rig:
    """A model of a shortened `loop`. It lets time pass, and gives what the pins must have done.

    Attributes
    ----------
    now
        The next clock edge, from 0 at power-up.
    period
        Clocks between the pulses of a trigger pin. It may be changed.
    wild
        Whether readings are anywhere in their range, or near the set-point.
    held
        The u that each actuator has, or None while it is safe.
    """

    def __init__(self, loop: Loop, rng: random.Random) -> None:
        self._loop = loop
        self._rng = rng
        self.design: Design = loop.design
        self.wiring = loop.wiring
        self.now = 0
        self.period = int(loop.wiring.period)
        self.wild = False
        self.held: list[int | None] = [None] * self.design.channels
        self.controller: RegisterModel | _FixedCore
        if "uart_rx" in loop.roles:
            self.controller = RegisterModel(self.design, divider=self.period)
        else:
            self.controller = _FixedCore(self.design)
        self._sensors = sensors_of(loop.wiring, rng)
        self._switches = dict.fromkeys(_SWITCHES, 0) | {"enable": 1}
        # The pins before the last three edges. The core gets the oldest.
        at_first = self._switches | {"enable": int("enable" not in loop.roles)}
        self._synchroniser = deque([at_first] * 3, maxlen=3)
        self._freeze = 0
        self._strobed_at = 0
        self._resets = [-1]
        self._triggers: list[int] = []
        self._has_divider = (
            isinstance(self.controller, RegisterModel) and "divider" in self.controller.registers
        )
        #: Whether the bench may overwrite the strobe's count. With a UART, it has another use for
        #: its one way into the design.
        self.can_hurry = not {"uart_rx", "trigger"} & loop.roles.keys()
        self._hurried: list[int] = []
        self._next_strobe = FOREVER if self._has_divider else self.period
        #: Readings on their way, and then the core's samples, each with the edge it is due at.
        self._readings: deque[tuple[int, list[int]]] = deque()
        self._samples: deque[tuple[int, dict[str, int]]] = deque()
        #: Runs of what there was before each edge, and the clocks that each lasted.
        self._history: list[dict[str, int]] = []

    def set(self, **levels: int) -> None:
        """Change pins from the next edge on."""
        self._switches = self._switches | levels

    def wait(self, clocks: int) -> None:
        """Let clocks pass. Those in which nothing can happen pass all at once."""
        end = self.now + clocks
        while self.now < end:
            if idle := min(end - self.now, self._idle_clocks()):
                self.controller.skip(idle)
                self._history[-1]["clocks"] += idle
                self.now += idle
            else:
                self.tick()

    def wait_samples(self, count: int) -> None:
        """Let the time of `count` samples pass."""
        self.wait(count * self.design.sampling.readings * self.period)

    def hurry(self) -> None:
        """End the strobe's period now, by overwriting its count. No pin could cause an overrun."""
        if self._next_strobe > self.now + 1:
            self._hurried.append(self.now)
            self._next_strobe = self.now + 1
        self.tick()

    def wait_for_strobe(self) -> None:
        """Wait until the sensors have next been started."""
        before = self._strobed_at
        while self._strobed_at == before:
            self.wait(max(1, self._idle_clocks()))

    def _idle_clocks(self) -> int:
        if any(earlier != self._switches for earlier in self._synchroniser):
            return 0
        if self._switches["rst"] or not self._history or self._history[-1]["overrun"]:
            return 0
        events = [self._next_strobe, *(each.next_loss(self.now) for each in self._sensors)]
        events += [queue[0][0] for queue in (self._readings, self._samples) if queue]
        return min(self.controller.idle_clocks, min(events) - self.now)

    def tick(self, access: Access | None = None) -> None:
        """Let one edge pass, at which the registers may act on an access."""
        controller = self.controller
        rst = self._switches["rst"]
        self._synchroniser.append(self._switches)
        pins = self._synchroniser[0]
        lost = self._measure()
        # A pulse between two samples counts too.
        self._freeze |= pins["freeze"]
        ports = {"rst": rst, "disable": 1 - pins["enable"], "lost": int(lost)}
        ports |= {"hold": pins["hold"], "select": pins["select"], "freeze": self._freeze}
        ports |= self._sample()

        outputs = controller.outputs
        active = 0 if rst else controller.active(bool(ports["disable"]))
        channel = outputs.get("u_channel", 0)
        flags = {"overrun": int(outputs["overrun"] or lost), "u_channel": channel}
        self._history.append({"clocks": 1, **self._switches, **outputs, **flags, "active": active})
        if outputs["valid"]:
            self.held[channel] = outputs["u"]
        self.held = [u if active >> n & 1 else None for n, u in enumerate(self.held)]

        controller.tick(ports, access)
        if controller.taken or rst:
            self._freeze = 0
        if rst:
            self._reset()
        self.now += 1

    def _reset(self) -> None:
        self._resets.append(self.now)
        self._readings.clear()
        self._samples.clear()
        for sensor in self._sensors:
            sensor.reset(self.now)
        if not self._has_divider and "trigger" not in self._loop.roles:
            self._next_strobe = self.now + self.period + 1

    def _strobe(self) -> bool:
        """Whether the sensors are started at this edge."""
        if self._has_divider:
            return bool(self.controller.outputs["strobe"])
        if self.now != self._next_strobe:
            return False
        self._next_strobe += self.period
        if "trigger" not in self._loop.roles:
            return True
        self._triggers.append(self.now - TRIGGER_CLOCKS)
        # A reset loses an edge that is on its way in.
        return self._resets[-1] <= self._triggers[-1]

    def _measure(self) -> bool:
        """Start the sensors if it is time, and give whether one has missed anything."""
        strobe = self._strobe()
        lost = any(sensor.lost(self.now, strobe=strobe) for sensor in self._sensors)
        if strobe:
            self._strobed_at = self.now
            readings = [sensor.measure(self.now, wild=self.wild) for sensor in self._sensors]
            if taken := [y for y in readings if y is not None]:
                self._readings.append((self.now + self.wiring.sensing, taken))
        return lost

    def _sample(self) -> dict[str, int]:
        """The core's sample ports at this edge."""
        design = self.design
        ports = {"ce": 0, "r": design.setpoint}
        if self._samples and self._samples[0][0] == self.now:
            ports = self._samples.popleft()[1]
        if not (self._readings and self._readings[0][0] == self.now):
            return ports
        readings = self._readings.popleft()[1]
        if design.channels == 1:
            return ports | {"ce": 1, "y": readings[0], "y_outer": readings[-1]}
        # Channels take turns. Readings that come too soon replace those still waiting.
        self._samples.clear()
        for channel, (r, y) in enumerate(zip(design.setpoints, readings, strict=True)):
            due = self.now + 1 + channel * design.schedule.interval
            self._samples.append((due, {"ce": 1, "channel": channel, "r": r, "y": y}))
        return ports

    def pins(self) -> Pins:
        """Every pin but the UART's, over the whole run."""
        lengths = [run["clocks"] for run in self._history]

        def column(name: str) -> np.typing.NDArray[np.int64]:
            return np.repeat([run[name] for run in self._history], lengths)

        pins = {name: column(name) for name in _SWITCHES}
        pins["trigger"] = np.zeros(self.now, np.int64)
        for edge in self._triggers:
            pins["trigger"][edge : edge + self._rng.randint(1, _LONGEST_TRIGGER)] = 1
        if self.can_hurry:
            # The count runs down to -1.
            pins["loaded"] = np.full(self.now, -1)
            pins["load"] = np.zeros(self.now, np.int64)
            pins["load"][self._hurried] = 1
        for sensor in self._sensors:
            pins |= sensor.pins(self.now, self._resets)
        u, valid, answered = map(column, ("u", "valid", "u_channel"))
        for channel, suffix in enumerate(self.wiring.suffixes):
            own = (valid == 1) & (answered == channel)
            stop = np.repeat([not run["active"] >> channel & 1 for run in self._history], lengths)
            its = actuator_pins(self.wiring, Drive(u, own, stop, self._resets))
            pins |= {name + suffix: levels for name, levels in its.items()}
        for name, flag in (("low", "at_low"), ("high", "at_high"), ("overrun", "overrun")):
            pins[f"led_{name}"] = led(column(flag) == 1, pins["rst"] == 1, self._loop.led_clocks)
        return pins
