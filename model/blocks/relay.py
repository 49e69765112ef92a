"""The relay experiment."""

from enum import IntEnum
from typing import TYPE_CHECKING

from pidfpga.common.errors import InputError
from pidfpga.model.fixed.format import FLAG, Format
from pidfpga.model.fixed.rounding import clip

from .block import Block, Signals, reversed_action

if TYPE_CHECKING:
    from pidfpga.model.design.design import Design


class RelayState(IntEnum):
    IDLE = 0
    RUNNING = 1
    TIMED_OUT = 2
    STRAYED = 3


class Relay(Block):
    """While `relay` is high, u swings about its last value and y about its first.

    The core runs on with its integrator held, so the loop is as it was when the experiment ends.
    """

    title = "relay"
    drives = ("hold",)
    cases = ("starts", "switches", "timed out", "strayed")

    def __init__(self, design: "Design") -> None:
        super().__init__(design)
        given, source = design.spec.autotune, design.input
        assert given
        span = (design.coefficients["u_max"] - design.coefficients["u_min"]) * design.output.lsb
        if 2 * given.amplitude > span:
            raise InputError(
                f"autotune.amplitude = {given.amplitude:g} is over half the span of the output's "
                f"limits, {span:g}. Lower it."
            )
        if given.deviation and given.hysteresis >= given.deviation:
            raise InputError(
                "autotune.hysteresis is not below autotune.deviation, so the relay would never "
                "switch. Lower it."
            )
        self.distance(
            "relay_amplitude", "autotune.amplitude", given.amplitude, design.output, "down"
        )
        self.distance(
            "relay_hysteresis", "autotune.hysteresis", given.hysteresis, source, "nearest"
        )
        widest = ((1 << source.bits) - 1) * source.lsb
        self.distance(
            "relay_deviation", "autotune.deviation", given.deviation or widest, source, "down"
        )
        samples = self.duration("relay_samples", "autotune.time", given.time)
        self.inputs = {"relay": FLAG}
        self.outputs = {
            "relay_state": Format.counting(3),
            "relay_cycles": Format.counting(255),
            "relay_period": samples,
        }
        self.takes("before", 4)
        self.takes("after", 2)

    @property
    def summary(self) -> str:
        return "relay for autotune"

    def reset(self) -> None:
        self._state, self._cycles, self._period = RelayState.IDLE, 0, 0

    def before(self, s: Signals) -> None:
        if not s["relay"]:
            self._state = RelayState.IDLE
        elif self._state == RelayState.IDLE:
            self._state, self._y, self._u = RelayState.RUNNING, s["y"], s["u_last"]
            self._left, self._raising = s["relay_samples"], True
            self._since = self._cycles = self._period = 0
            self.hit("starts")
        elif self._state == RelayState.RUNNING:
            self._swing(s["y"] - self._y, s)
        s["hold"] = s["hold"] or self._state == RelayState.RUNNING
        s.update(relay_state=self._state, relay_cycles=self._cycles, relay_period=self._period)

    def _swing(self, gap: int, s: Signals) -> None:
        self._since += 1
        self._left -= 1
        if abs(gap) > s["relay_deviation"] or self._left <= 0:
            strayed = abs(gap) > s["relay_deviation"]
            self._state = RelayState.STRAYED if strayed else RelayState.TIMED_OUT
            self.hit("strayed" if strayed else "timed out")
        elif (gap if self._raising else -gap) > s["relay_hysteresis"]:
            self._raising = not self._raising
            self.hit("switches")
            if self._raising:
                self._period, self._since, self._cycles = self._since, 0, min(255, self._cycles + 1)

    def after(self, s: Signals) -> None:
        if self._state == RelayState.RUNNING:
            swing = s["relay_amplitude"] * (1 if self._raising != reversed_action(s) else -1)
            s["u"] = clip(self._u + swing, s["low"], s["high"])
