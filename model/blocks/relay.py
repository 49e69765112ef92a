"""The relay experiment, from which `live autotune` finds the critical gain and period."""

from enum import IntEnum

from pidfpga.common.errors import InputError
from pidfpga.model.core.bare import BareCore
from pidfpga.model.fixed.format import FLAG, Format
from pidfpga.model.fixed.rounding import clip
from pidfpga.model.spec.sections import Spec

from .block import Neighbours, NonLinear, Output
from .setting import Slot
from .signals import Signals, reversed_action

_MOST_CYCLES = 255


class RelayState(IntEnum):
    """Where the experiment has got to, or why it stopped."""

    IDLE = 0
    RUNNING = 1
    TIMED_OUT = 2
    STRAYED = 3


class Relay(NonLinear):
    """While the input `relay` is high, u swings about its last value, and y about its first.

    The core runs on with its integrator held, so the loop is as it was when the experiment ends.
    """

    title = "relay"
    internal = True
    drives = ("hold",)
    cases = ("starts", "switches", "timed out", "strayed")

    @staticmethod
    def asked(spec: Spec, core: BareCore) -> bool:
        return spec.autotune is not None

    def declare(self, spec: Spec, neighbours: Neighbours) -> None:
        given, source, drive = spec.autotune, self.core.input, self.core.output
        assert given
        span = (self.core.coefficients["u_max"] - self.core.coefficients["u_min"]) * drive.lsb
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
        slot = Slot(0xBC, "The relay's swing each way")
        self.distance("relay_amplitude", slot, "autotune.amplitude", given.amplitude, drive, "down")
        slot = Slot(0xC0, "The error at which the relay switches")
        size = given.hysteresis
        self.distance("relay_hysteresis", slot, "autotune.hysteresis", size, source, "nearest")
        slot = Slot(0xC4, "The error past which the relay stops")
        size = given.deviation or ((1 << source.bits) - 1) * source.lsb
        self.distance("relay_deviation", slot, "autotune.deviation", size, source, "down")
        slot = Slot(0xC8, "When the relay stops")
        samples = self.duration("relay_samples", slot, "autotune.time", given.time)

        self.inputs = {"relay": FLAG}
        state = Slot(0x70, "The relay's state. It stops unless this is read again in time")
        cycles = Slot(0x71, "The relay's whole cycles so far")
        self.outputs = {
            "relay_state": Output(Format.counting(max(RelayState)), state, names=RelayState),
            "relay_cycles": Output(Format.counting(_MOST_CYCLES), cycles),
            "relay_period": Output(samples, Slot(0x72, "The samples in its latest cycle")),
        }
        self.takes("before", 4)
        self.takes("after", 2)

    @property
    def summary(self) -> str:
        return "relay for autotune"

    def reset(self) -> None:
        self._state = RelayState.IDLE
        self._cycles = self._period = 0

    def before(self, s: Signals) -> None:
        if not s.inputs["relay"]:
            self._state = RelayState.IDLE
        elif self._state == RelayState.IDLE:
            self._begin(s)
        elif self._state == RelayState.RUNNING:
            self._swing(s)
        s.hold = s.hold or self._state == RelayState.RUNNING
        s.outputs.update(
            relay_state=self._state, relay_cycles=self._cycles, relay_period=self._period
        )

    def _begin(self, s: Signals) -> None:
        self._state = RelayState.RUNNING
        self._centre_y = s.y
        self._centre_u = s.u_last
        self._samples_left = s.coefficients["relay_samples"]
        self._raising = True
        self._since_rise = self._cycles = self._period = 0
        self.hit("starts")

    def _swing(self, s: Signals) -> None:
        gap = s.y - self._centre_y
        self._since_rise += 1
        self._samples_left -= 1
        if abs(gap) > s.coefficients["relay_deviation"]:
            self._state = RelayState.STRAYED
            self.hit("strayed")
        elif self._samples_left <= 0:
            self._state = RelayState.TIMED_OUT
            self.hit("timed out")
        elif (gap if self._raising else -gap) > s.coefficients["relay_hysteresis"]:
            self._raising = not self._raising
            self.hit("switches")
            if self._raising:
                self._period = self._since_rise
                self._since_rise = 0
                self._cycles = min(_MOST_CYCLES, self._cycles + 1)

    def after(self, s: Signals) -> None:
        if self._state == RelayState.RUNNING:
            sign = 1 if self._raising != reversed_action(s.coefficients) else -1
            s.u = clip(self._centre_u + sign * s.coefficients["relay_amplitude"], s.low, s.high)
