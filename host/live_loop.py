"""A running loop, in physical units."""

import logging
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self, cast

from pidfpga.common.errors import InputError
from pidfpga.common.quantity import seconds, show
from pidfpga.model import Controller, Design, pid2
from pidfpga.model.controllers.metadata import unit_seconds
from pidfpga.model.design.gain_changes import (
    TIMES,
    as_number,
    checked_gains,
    gains_of_controller,
    law_in_use,
    realised,
)
from pidfpga.model.design.retuning import (
    as_running,
    changed_coefficients,
    checked_pair,
    checked_settings,
    clamps_left_behind,
    settings_of,
)
from pidfpga.model.parts.pinout import Wiring
from pidfpga.model.registers.map import CaptureState, Command, Mode, RegisterMap, Status, Trigger
from pidfpga.model.saving.built import design_of_build
from pidfpga.model.saving.values import save_values

from .autotune import Autotuned, relay_experiment
from .capture import Capture
from .handover import commit_coefficients
from .link import Link
from .off import ONLY_OFF, write_off
from .reading import Reading
from .recorder import Recorder
from .registers import Registers, Transport, read_build

_log = logging.getLogger(__name__)
# `live get` shows six digits.
_SHOWN_PRECISION = 1e-5


def _choice(kind: Any, name: str, what: str) -> Any:
    names = [member.name.lower() for member in kind]
    if name.lower() not in names:
        raise InputError(f"The {what} {name!r} is unknown. Use {', '.join(names)}.")
    return kind[name.upper()]


def _asks_for(operation: Mapping[str, Any], mode: str) -> bool:
    return str(operation.get("mode")).lower() == mode


class LiveLoop:
    """The driver. `port` is a serial port's name, or a `Transport`.

    `design` must be the one that was built, at the board's clock, or one that `save` wrote; any
    other is refused. A call changes only what it names. It checks all its values before it writes
    any, except that it always switches off when asked to. With several channels, it works on
    `channel`.
    """

    def __init__(
        self,
        design: Design,
        port: str | Transport,
        *,
        timeout: float = 0.5,
        channel: int | None = None,
    ) -> None:
        self._map = RegisterMap(design)
        design = design.on_channel(design.channel if channel is None else channel)
        self._own = (
            Link(port, design.spec.hardware.baud, timeout=timeout)
            if isinstance(port, str)
            else None
        )
        bus = cast(Transport, self._own or port)
        try:
            if (build := read_build(bus)) != self._map.build:
                design = design_of_build(design, build)
                self._map = RegisterMap(design)
            self.design = design
            self._registers = Registers(self._map, bus)
            self.channel = design.channel
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """The loop runs on."""
        if self._own:
            self._own.close()

    @property
    def channel(self) -> int:
        """The channel that all other calls work on. It can be set."""
        return self.design.channel

    @channel.setter
    def channel(self, number: int) -> None:
        self.design = self.design.on_channel(number)
        self._registers.channel = number
        self._registers.select_to_read()

    def _coefficients(self) -> dict[str, int]:
        with self._registers.reading():
            ports = {name: self._registers.get(name) for name in self.design.config.ports}
        return {**self.design.coefficients, **ports}

    def read(self) -> Reading:
        registers = self._registers
        with registers.reading():
            r, y, u = map(registers.physical, "ryu")
            integral = registers.physical("integral") if "integral" in self._map else None
            others = {
                name: registers.physical(name)
                for name in ("y_outer", "r_inner")
                if name in self._map
            }
            others |= {name: registers.get(name) for name in ("row", "frozen") if name in self._map}
            flags = tuple(str(flag.name).lower() for flag in Status(registers.get("status")))
            mode = Mode(registers.get("mode")).name.lower()
        return Reading(r, y, u, integral, mode, flags, others)

    @property
    def Ts(self) -> float:
        if "divider" not in self._map:
            return self.design.law.Ts
        return self._period(self._registers.get("divider"))

    def _period(self, divider: int) -> float:
        return float(divider * self.design.sampling.readings / self.design.sampling.clock)

    @property
    def limits(self) -> tuple[float, float]:
        with self._registers.reading():
            return self._registers.physical("u_min"), self._registers.physical("u_max")

    @property
    def controller(self) -> pid2:
        """The controller that the board computes now, in seconds."""
        return realised(law_in_use(self.design, self._coefficients(), self.Ts))

    @property
    def settings(self) -> dict[str, tuple[Any, str]]:
        """The present value and the unit of all that `tune` takes as `settings`."""
        return settings_of(self.design, self._coefficients(), self.Ts)

    def tune(
        self,
        controller: Controller | None = None,
        *,
        Ts: str | float | None = None,
        limits: tuple[float, float] | None = None,
        settings: Mapping[str, Any] = {},
        then: Mapping[str, Any] = {},
        **gains: str | float,
    ) -> None:
        """Change the whole controller, or some gains by name, with no bump.

        The gains are Kp, Ki, Kd, Tf, b and c, or Kp, Ti, Td and N, in seconds. Kp alone keeps the
        other gains of the spec's form, and a new `Ts` keeps them all.
        `settings` are those of blocks, such as {"setpoint.rate": 5, "row1.Kp": 2, "outer.Ki": 1}.
        `then` holds keywords of `operate`. The modes off and manual go ahead of all else, and the
        rest comes straight after. A warning is logged if the spec's plant would be unstable.
        """
        with self._off_first(then):
            self._registers.select()
            if controller is None and Ts is None and limits is None and not (settings or gains):
                operation = self._operation({}, **then)
                if then:
                    self._registers.commit(*operation)
                return
            old, before = self._coefficients(), self.Ts
            divider = {} if Ts is None else {"divider": self._divider(Ts)}
            after = self._period(divider["divider"]) if divider else before
            changes = checked_gains(gains)
            if controller is not None:
                changes = gains_of_controller(self.design, controller, changes, after)
            changes |= checked_settings(self.design, settings)
            if limits is not None:
                changes["limits"] = checked_pair("limits", limits)  # type: ignore[assignment]
            new = changed_coefficients(self.design, old, (before, after), changes)
            values, commands = self._operation(new, **then)
        self._mention_time_unit({**gains, **settings})
        for doubt in clamps_left_behind(self.design, old, before, changes):
            _log.warning("%s", doubt)

        if _asks_for(then, "manual"):
            first = {name: values.pop(name) for name in ("mode", "u_manual")}
            self._registers.commit(first)
        changed = new != old or after != before
        if changed:
            commit_coefficients(self.design, self._registers, old, new, divider, max(before, after))
        if values:
            if changed and not (_asks_for(then, "manual") or _asks_for(then, "off")):
                # After the bumpless sample, which would swallow a step of the set-point.
                ratio = self.design.spec.outer.ratio if self.design.spec.outer else 1
                time.sleep(max(before, after) * ratio)
            self._registers.commit(values, commands)
        if changed:
            self._warn_if_unstable(new, after)

    @contextmanager
    def _off_first(self, operation: Mapping[str, Any]) -> Iterator[None]:
        """If `operation` asks for off, that is done at once, whatever is then refused within."""
        if not _asks_for(operation, "off"):
            yield
            return
        write_off(self._registers.bus, self.channel if "channel" in self._map else None)
        try:
            yield
        except InputError as error:
            raise InputError(f"{error}\n{ONLY_OFF}") from None

    def _mention_time_unit(self, named: Mapping[str, Any]) -> None:
        """A number copied from a spec in minutes means something else here."""
        for key, value in named.items():
            owner, _, gain = key.rpartition(".")
            loop = self.design.outer if owner.lower() == "outer" else self.design
            assert loop
            unit = loop.spec.controller.TimeUnit
            timed = gain.capitalize() in ("Ki", "Kd", *TIMES)
            if timed and unit_seconds(unit) != 1 and not str(value).strip()[-1].isalpha():
                _log.warning("%s = %s is taken in seconds, not in the spec's %s.", key, value, unit)

    def _warn_if_unstable(self, coefficients: Mapping[str, int], Ts: float) -> None:
        if self.design.spec.plant is None:
            return
        # These load SciPy, which the other calls can do without.
        from pidfpga.model.closed_loop.stability import all_margins, instability

        running = as_running(self.design, coefficients, Ts)
        try:
            margins = all_margins(running)
        except InputError as error:
            _log.warning("The change is in use, but its stability is not known: %s", error)
            return
        others = {f"channel {n}" for n in range(running.channels) if n != self.channel}
        own = {
            name: each
            for name, each in margins.items()
            if name.removesuffix(" in reverse") not in others
        }
        if advice := instability(running, own):
            _log.warning(
                "The values now in use make the loop unstable with the spec's [plant]. %s", advice
            )

    def _divider(self, Ts: str | float) -> int:
        design, readings = self.design, self.design.sampling.readings
        clock = design.sampling.clock / readings
        if "divider" not in self._map or design.spec.sensor.measure == "speed":
            raise InputError(
                'Ts can change only with timing.strobe = "divider", one channel, and a sensor '
                "that does not measure speed over a sample. Change the spec, and build again."
            )
        least, most = design.schedule.interval, self._map["divider"].form.highest
        if self._own:
            least = max(least, Wiring(design).interval)
        as_number("Ts", Ts, time=True)
        exact, least = seconds(Ts) * clock, math.ceil(least / readings)
        if not least <= round(exact) <= most:
            raise InputError(
                f"Ts = {show(seconds(Ts), 's')} is outside what this build can do, "
                f"{show(least / clock, 's')} to {show(most / clock, 's')}. Change timing.Ts or "
                "ranges.Ts in the spec, and build again."
            )
        if not math.isclose(round(exact), exact, rel_tol=1e-6):
            _log.warning("Ts is %s, the nearest in whole clocks.", show(round(exact) / clock, "s"))
        return round(exact)

    def operate(
        self,
        *,
        mode: str | None = None,
        setpoint: float | None = None,
        u_manual: float | None = None,
        integral: float | None = None,
    ) -> None:
        """Set the mode (off, automatic, hold or manual), the set-point, or the integrator.

        Manual mode without `u_manual` keeps the present output.
        """
        self.tune(
            then={"mode": mode, "setpoint": setpoint, "u_manual": u_manual, "integral": integral}
        )

    def _operation(
        self,
        coming: Mapping[str, int],
        mode: str | None = None,
        setpoint: float | None = None,
        u_manual: float | None = None,
        integral: float | None = None,
    ) -> tuple[dict[str, int], int]:
        source, drive = self.design.reference, self.design.output
        values: dict[str, int] = {}
        if setpoint is not None:
            setpoint = as_number("setpoint", setpoint)
            values |= {"use_setpoint": 1, "setpoint": source.count(setpoint, "setpoint")}
        if mode is not None:
            values["mode"] = _choice(Mode, mode, "mode")
        needs = ["preset"] * (integral is not None) + ["hold"] * (values.get("mode") == Mode.HOLD)
        if not self.design.config.inputs.keys() >= set(needs):
            raise InputError("This core has no integrator. Set Ki in the spec, and build again.")
        if u_manual is not None:
            u_manual = as_number("u_manual", u_manual)
            values["u_manual"] = drive.count(u_manual, "u_manual")
            low, high = (
                coming[end] if coming else self._registers.get(end) for end in ("u_min", "u_max")
            )
            if not low <= values["u_manual"] <= high:
                raise InputError(
                    f"u_manual = {u_manual:g} is outside the limits, {drive.value(low):g} to "
                    f"{drive.value(high):g}. Change it, or them."
                )
        elif values.get("mode") == Mode.MANUAL:
            values["u_manual"] = self._registers.get("u")
        preset = None if integral is None else self._preset(as_number("integral", integral))
        if preset is None:
            return values, 0
        return values | {"i_preset": preset}, Command.PRESET

    def _preset(self, integral: float) -> int | None:
        """The count to load into I, or None if I is beyond the preset's reach and there already."""
        drive = self.design.output
        count = drive.nearest(integral)
        if abs(drive.exact(integral) - count) <= 1 + 1e-9:
            if not drive.physical and count != integral:
                _log.warning("integral is %d, the nearest in whole counts.", count)
            return count
        if "integral" in self._map:
            present = self._registers.physical("integral")
            if math.isclose(integral, present, rel_tol=_SHOWN_PRECISION, abs_tol=drive.lsb):
                return None
        low, high = (drive.value(drive.nearest(end)) for end in (-1e30, 1e30))
        raise InputError(
            f"integral = {integral:g} is outside the range that a preset can load, which is the "
            f"output's: {low:g} to {high:g}. To put I where it gives a certain u, set mode=manual "
            "with that u_manual, and then mode=automatic."
        )

    def save(self, spec: str | Path, output: str | Path | None = None) -> list[str]:
        """Write the values in use, of every channel, into the file `spec`, or a copy at `output`.

        The result is the lines that changed, each after a - or a +. The mode is not saved.
        """
        chosen, channels = self.channel, []
        try:
            for number in range(self.design.channels):
                self.channel = number
                with self._registers.reading():
                    setpoint = self._registers.get("setpoint")
                channels.append(self._coefficients() | {"setpoint": setpoint})
        finally:
            self.channel = chosen
        return save_values(Path(spec), Path(output or spec), self.design, channels, self.Ts)

    def clear_flags(self) -> None:
        self._registers.select()
        self._registers.put(command=Command.CLEAR_FLAGS)

    def freeze(self) -> None:
        """Hold the integrator for the time of `integrator.freeze`, from the next sample."""
        if "frozen" not in self._map:
            raise InputError("This core has no freeze. Set integrator.freeze, and build again.")
        self._registers.put(command=Command.FREEZE)

    def capture(
        self,
        samples: int | None = None,
        *,
        trigger: str = "now",
        level: float | None = None,
        before: int = 0,
        decimation: int = 1,
        timeout: float = 10.0,
        **operation: Any,
    ) -> Capture:
        """Record every `decimation`-th sample, `before` of them ahead of the trigger.

        The trigger is now, rising or falling through `level`, rail, or commit. Any keyword of
        `operate` is applied once the capture is ready, and is the trigger. It gives up after
        `timeout` seconds without a trigger or a sample.
        """
        depth = self._map.capture_depth
        samples = depth if samples is None else samples
        if not 0 <= before < samples <= depth or not 1 <= decimation <= 1 << 24:
            raise InputError(
                f"A capture holds 1 to {depth} samples, with fewer before the trigger, and a "
                "decimation of 1 to 2^24. Change those, or hardware.capture_depth."
            )
        kind = _choice(Trigger, trigger, "trigger")
        if (level is None) == (kind in (Trigger.RISING, Trigger.FALLING)):
            raise InputError(
                "A level goes with the triggers rising and falling, and only with them."
            )
        self._registers.select()
        change = self._operation({}, **operation) if operation else None
        if before and self._registers.get("mode") == Mode.OFF:
            raise InputError(
                "The loop is off, so no sample comes before the trigger. Set before = 0."
            )
        recorder = Recorder(
            self._registers,
            samples,
            decimation=decimation,
            Ts=self.Ts,
            trigger=Trigger.COMMIT if change and kind == Trigger.NOW else kind,
            level=0 if level is None else self.design.reference.count(level, "level"),
            before=before,
        )
        if change:
            recorder.wait(CaptureState.WAITING, timeout)
            self._registers.commit(*change)
        recorder.wait(CaptureState.DONE, timeout)
        return recorder.download(self.design)

    def autotune(self, *, timeout: float = 10.0) -> Autotuned:
        """Run the relay experiment of [autotune], and propose gains. `apply` puts them in use.

        It waits up to `timeout` seconds for the loop to be at rest first.
        """
        return relay_experiment(self, self._registers, timeout)

    def apply(self, proposal: Autotuned) -> None:
        """With a schedule, the gains go to the row that the experiment ran in."""
        if not proposal.gains:
            raise InputError("There are no gains to apply. Choose Kp with `simulate --sweep Kp`.")
        if proposal.row:
            self.tune(settings={f"row{proposal.row}.{key}": n for key, n in proposal.gains.items()})
        else:
            self.tune(**proposal.gains)  # type: ignore[arg-type]
