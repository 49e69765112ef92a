"""A spec made real: the core's configuration, its coefficients, and what they compute."""

import copy
import dataclasses
import math
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from pidfpga.common.errors import InputError, about
from pidfpga.common.quantity import seconds, show
from pidfpga.model.blocks import Block, Setting, blocks_of
from pidfpga.model.blocks.cascade import OUTER
from pidfpga.model.blocks.gain_schedule import of_row
from pidfpga.model.controllers import Controller, chgTimeUnit, pid2, pidstd, pidstd2
from pidfpga.model.controllers.law import Law
from pidfpga.model.controllers.metadata import unit_seconds
from pidfpga.model.core.config import GAINS, TRACKING_DELAY, Coefficients, CoreConfig, Handover
from pidfpga.model.core.quantise import Quantiser, rounding_gain
from pidfpga.model.core.schedule import Architecture, Schedule, plan, smallest
from pidfpga.model.fixed.sampling import Sampling
from pidfpga.model.fixed.scale import Scale
from pidfpga.model.spec.choices import Feature
from pidfpga.model.spec.controller import (
    check_derivative,
    controller_of,
    section_of,
    sections_of,
    with_formulas,
)
from pidfpga.model.spec.reader import load_spec, parse_spec
from pidfpga.model.spec.sections import ChannelSpec, GainsSpec, Spec

from . import assembly as structure
from .cautions import cautions


class Design:
    """Everything that follows from a spec.

    Parameters
    ----------
    spec
        The loop in physical units.
    clock
        The clock that the board really gives, in hertz; by default the spec's.

    Attributes
    ----------
    sampling, input, output
        The real sample time, and the scales of y and of u.
    reference
        The scale of r: that of y, or in a cascade that of `y_outer`.
    controller, law
        The discrete controller that was asked for, at the real sample time; and as plain numbers.
    rows
        The controllers of a gain schedule, the first being `controller`; without one, that alone.
    config, coefficients, schedule
        What the golden model and the gateware are made from.
    blocks, core, outer
        The refinements; the design of the bare core within them, or within the channels; and the
        design of a cascade's outer loop.
    setpoints, default_controller
        A board's r after reset for each channel, in counts; and [controller], whatever the channel.
    channels, channel
        How many loops there are, and the one that `controller` and `coefficients` belong to.
    reason
        Why the core has its architecture.
    """

    def __init__(self, spec: Spec, *, clock: Fraction | None = None) -> None:
        timing = spec.timing
        self.spec, self.channels, self.channel = spec, spec.hardware.channels, 0
        self.sampling = Sampling.plan(
            clock or timing.clock, timing.period, timing.strobe, spec.measurement.average
        )
        self.input = Scale.spanning(spec.input.bits, spec.input.range, spec.input.unit)
        self.output = Scale.spanning(spec.output.bits, spec.output.range, spec.output.unit)
        self.controller = self.default_controller = self._controller(spec.controller)
        self.rows = [self.controller]
        for row, gains in enumerate(spec.schedule.rows if spec.schedule else (), 1):
            with about(f"Row {row} of the schedule"):
                self.rows.append(self._controller(gains))
        self._own: dict[int, tuple[Controller, ChannelSpec]] = {}
        for each in spec.channel:
            with about(f"Channel {each.number}"):
                self._own[each.number] = self._controller(each), each
        controllers = [*self.rows, *(controller for controller, _ in self._own.values())]
        laws = [self._law_of(controller, float(self.sampling.Ts)) for controller in controllers]
        self.law = laws[0]

        clocks = math.floor(self.sampling.clocks_per_sample)
        # Channels take turns, so each can wait for its back-calculation.
        spacing = clocks if self.channels == 1 else max(clocks, TRACKING_DELAY + 1)
        self._quantiser = Quantiser(spec, laws, (self.input, self.output), spacing)
        self._tunings = [self._tuning(n) for n in range(self.channels)]
        self._handover: Handover | None = None
        architecture = spec.hardware.architecture
        self.reason = "the spec asks for it"
        if architecture != "auto":
            self._assemble(architecture)
        elif self.channels > 1:
            self._assemble("pipelined")
            self.reason = "channels share one pipelined datapath"
        else:
            _, self.reason = smallest(self._assemble, clocks)
        if clocks < self.least_clocks:
            parts = f" with {self.channels} channels" if self.channels > 1 else ""
            parts += " with its blocks" * bool(self.blocks)
            other = ', or set hardware.architecture = "auto"' * (architecture != "auto")
            raise InputError(
                f"timing.Ts = {show(self.sampling.Ts, 's')} is {clocks} clocks per sample, too few "
                f"for the {self.schedule.architecture} core{parts}, which needs "
                f"{self.least_clocks}. Raise Ts or the clock{other}."
            )
        if self.channels > 1:
            self._choose(0)
        self.setpoints = [self._setpoint(n) for n in range(self.channels)]

    @property
    def least_clocks(self) -> int:
        """The fewest clocks per sample."""
        return max(self.schedule.interval * self.channels, self.schedule.repeat)

    @property
    def integrates(self) -> bool:
        """Whether there is an integrator, which can make a change bumpless."""
        return self.config.has("ki") or self.config.has(OUTER + "ki")

    def in_architecture(self, architecture: Architecture) -> "Design":
        """With another core, whether or not that fits in Ts."""
        other = copy.copy(self)
        other._assemble(architecture)
        return other

    def with_handover(self) -> "Design":
        """The same loop as the registers need it: with the inputs that hand over to new gains.

        It takes the same clocks, and gives the same bits while those inputs are low.
        """
        other = copy.copy(self)
        other._handover = structure.handover_of(self)
        other._assemble(self.schedule.architecture)
        if self.channels > 1:
            other._choose(self.channel)
        return other

    def _controller(self, gains: GainsSpec) -> Controller:
        section = with_formulas(self.spec).with_gains(gains)
        return controller_of(section, self.sampling.Ts, self.spec.timing.period)

    def _assemble(self, architecture: Architecture) -> int:
        """Put the core together with what is around it, and give the clocks that it needs."""
        self.config, self.coefficients = self._quantiser.config, self._quantiser.coefficients
        self.blocks: tuple[Block, ...] = ()
        self.outer = structure.outer_design(self, architecture)
        if self._handover:
            # The handover is a manual sample, which an outer loop may have had no use for.
            features = self.config.features
            if self._handover.reprimes:
                features |= frozenset[Feature](["manual"])
            self.config = dataclasses.replace(
                self.config, handover=self._handover, features=features
            )
            self.outer = self.outer and self.outer.with_handover()
        self.reference = self.outer.input if self.outer else self.input
        self.schedule, self.core = plan(self.config, architecture), self
        if self.channels > 1:
            self.core, self.config, self.schedule = structure.with_channels(self, self._tunings)
        elif blocks := blocks_of(self):
            enclosure = structure.with_blocks(self, blocks, retunes=self._handover is not None)
            self.core, self.config, self.schedule = enclosure
            self.blocks = blocks
            self.coefficients = Coefficients({**self.coefficients, **self._added(self.law.Ts)})
        return self.least_clocks

    def _added(self, Ts: float) -> dict[str, int]:
        """The coefficients of the blocks, the schedule's rows and the outer loop, at `Ts`."""
        values = {name: each.integer(each.asked, Ts) for name, each in self.settings.items()}
        for row, controller in enumerate(self.rows[1:], 1):
            own = self._quantiser.quantise(self._law_of(controller, Ts))
            values |= {of_row(name, row): own[name] for name in GAINS if name in own}
        if outer := self.outer:
            own = outer.coefficients
            if Ts != self.law.Ts:
                own = outer.coefficients_for(outer.controller, Ts=Ts * outer.law.Ts / self.law.Ts)
            values |= {OUTER + name: value for name, value in own.items()}
        return values

    @property
    def settings(self) -> dict[str, Setting]:
        """The blocks' own coefficients, by their port's name."""
        return {name: each for block in self.blocks for name, each in block.settings.items()}

    def _tuning(self, channel: int) -> Coefficients:
        if channel not in self._own:
            return self._quantiser.coefficients
        controller, own = self._own[channel]
        with about(f"Channel {channel}"):
            return self._quantiser.quantise(self._law_of(controller, self.law.Ts), own.limits)

    def _choose(self, channel: int) -> None:
        self.channel, self.coefficients = channel, self._tunings[channel]
        self.controller = self._own[channel][0] if channel in self._own else self.default_controller
        self.rows, self.law = [self.controller], self._law_of(self.controller, self.law.Ts)

    def require_channel(self, channel: int) -> int:
        if not 0 <= channel < self.channels:
            others = (
                f"Give 0 to {self.channels - 1}" if self.channels > 1 else "Set hardware.channels"
            )
            raise InputError(f"There is no channel {channel}. {others}.")
        return channel

    def on_channel(self, channel: int) -> "Design":
        """The same hardware, with the controller and coefficients of one of its channels."""
        if self.require_channel(channel) == self.channel:
            return self
        other = copy.copy(self)
        other._choose(channel)
        return other

    @property
    def setpoint(self) -> int:
        return self.setpoints[self.channel]

    def _setpoint(self, channel: int) -> int:
        own = self._own[channel][1].setpoint if channel in self._own else None
        if own is not None:
            return self.reference.count(own, f"Channel {channel}: setpoint")
        if self.spec.board.setpoint is not None:
            return self.reference.count(self.spec.board.setpoint, "board.setpoint")
        return self.reference.nearest(0)

    @classmethod
    def from_file(cls, path: str | Path) -> "Design":
        """The design of a TOML spec, at the spec's own clock."""
        return cls(load_spec(path))

    @classmethod
    def from_controller(
        cls,
        controller: Controller,
        *,
        clock: str | float,
        Ts: str | float | None = None,
        strobe: str = "divider",
        **sections: Mapping[str, Any],
    ) -> "Design":
        """The design of a controller object. `sections` are the spec's, such as `output={...}`.

        A continuous controller needs `Ts`, and keeps its gains; `c2d` is the other way. An array
        of controllers gives the rows of `schedule={...}`, or else the `channels` of `hardware`.
        """
        own_Ts = float(f"{controller.Ts * unit_seconds(controller.TimeUnit):.14g}")
        if Ts is None and not own_Ts:
            raise InputError("The controller is continuous. Give Ts, or convert it with c2d.")
        if Ts is not None and own_Ts and not math.isclose(seconds(Ts), own_Ts):
            raise InputError(
                f"Ts = {Ts} differs from the controller's, {show(own_Ts, 's')}. "
                "Leave Ts out, or resample the controller with d2d."
            )
        timing = {"clock": clock, "Ts": own_Ts if Ts is None else Ts, "strobe": strobe}
        design = cls(parse_spec(sections_of(controller, sections) | {"timing": timing}))
        if not controller.shape:
            made = {key: getattr(design.controller, key) for key in ("Ts", "IFormula", "DFormula")}
            design.controller = controller.replace(**made)
        return design

    def replace(self, *, clock: Fraction | None = None, **sections: Mapping[str, Any]) -> "Design":
        """The design with some keys changed, such as `hardware={"architecture": "serial"}`.

        A key that is None goes back to its default.
        """
        same_clock = "clock" not in sections.get("timing", {})
        changed = parse_spec(self.spec.merged(sections))
        design = Design(changed, clock=clock or (self.sampling.clock if same_clock else None))
        return design.on_channel(min(self.channel, design.channels - 1))

    def reshaped(
        self, config: CoreConfig, coefficients: Coefficients, schedule: Schedule
    ) -> "Design":
        """A bare core that no spec describes: one within blocks, or one for a proof."""
        other = copy.copy(self)
        other.core, other.blocks, other.outer, other.reference = other, (), None, self.input
        other.channels, other.sampling = 1, dataclasses.replace(self.sampling, readings=1)
        other.config, other.coefficients, other.schedule = config, coefficients, schedule
        return other

    def coefficients_for(
        self,
        controller: Controller,
        *,
        Ts: str | float | None = None,
        limits: tuple[float, float] | None = None,
    ) -> Coefficients:
        """The values for the coefficient ports that run `controller` on this core.

        `Ts` and the output's `limits` are by default the design's. The coefficients of any
        blocks, rows and outer loop are the spec's, at that `Ts`.
        """
        period = self.law.Ts if Ts is None else float(seconds(Ts))
        values = self.core_coefficients(controller, period, limits) | self._added(period)
        if not self.config.ports and values != self.coefficients:
            raise InputError('The gains are fixed. Set hardware.coefficients = "ports".')
        return Coefficients(values)

    def core_coefficients(
        self, controller: Controller, Ts: float, limits: tuple[float, float] | None = None
    ) -> dict[str, int]:
        """As `coefficients_for`, without those of blocks, rows and the outer loop."""
        section_of(controller)
        law = self.law
        for key in ("IFormula", "DFormula"):
            used = self.config.has("ki" if key == "IFormula" else "kd")
            if used and getattr(controller, key) not in ("", getattr(law, key)):
                raise InputError(
                    f'{key} = "{getattr(controller, key)}" differs from the core\'s, '
                    f'"{getattr(law, key)}". Use that formula, or build again.'
                )
        check_derivative(controller, law.DFormula, Ts)
        controller = chgTimeUnit(controller, "seconds").replace(
            Ts=Ts, IFormula=law.IFormula, DFormula=law.DFormula
        )
        if limits is None and self.channel in self._own:
            limits = self._own[self.channel][1].limits
        values = dict(self._quantiser.quantise(self._law_of(controller, Ts), limits))
        if "u_min" not in self.config.ports and any(
            values[end] != self.coefficients[end] for end in ("u_min", "u_max")
        ):
            raise InputError(
                "The limits are fixed. Set output.limits in the spec, and build again."
            )
        return values

    def law_for(self, coefficients: Mapping[str, int], *, Ts: float | None = None) -> Law:
        """What `coefficients` compute on this core, sampled every `Ts` seconds."""
        law = dataclasses.replace(self.law, Ts=Ts or self.law.Ts)
        return law.realised(self.config.as_numbers(coefficients))

    def row_law(self, row: int, coefficients: Mapping[str, int], *, Ts: float | None = None) -> Law:
        """As `law_for`, for one row of the schedule."""
        own = {name: coefficients[of_row(name, row)] for name in GAINS if self.config.has(name)}
        return self.law_for(own, Ts=Ts)

    @property
    def gains(self) -> dict[str, float]:
        """The realised coefficients as real numbers, in counts and samples."""
        return self.config.as_numbers(self.coefficients)

    @property
    def realised(self) -> Controller:
        """The controller that the hardware computes, of the same kind as `controller`."""
        law, asked = self.law_for(self.coefficients), self.controller
        weights = {"b": law.b, "c": law.c} if isinstance(asked, pid2 | pidstd2) else {}
        result: Controller = law.controller
        keys = ("Kp", "Ki", "Kd", "Tf")
        if isinstance(asked, pidstd | pidstd2):
            result, keys = pidstd(result), ("Kp", "Ti", "Td", "N")
        result = chgTimeUnit(result, asked.TimeUnit)
        return asked.replace(**{key: getattr(result, key) for key in keys}, **weights)

    @property
    def error_bound(self) -> float:
        """The most that u can differ from the float reference short of saturation, in LSB."""
        config, gains = self.core.config, self.gains
        bound = 0.5 + math.ldexp(config.has("ki"), -config.sum_fraction)
        bound += sum(block.error for block in self.blocks)
        if config.has("alpha"):
            error = math.ldexp(
                rounding_gain(gains["alpha"], config.ringing), -config.operand_fraction
            )
            bound += abs(gains["kd"]) * error
        return bound

    @property
    def warnings(self) -> list[str]:
        """Where the result differs from the spec, or a key has no effect."""
        return cautions(self, self._quantiser.default_clamp(self.law, self.coefficients))

    def _law_of(self, controller: Controller, Ts: float) -> Law:
        check_derivative(controller, controller.DFormula, Ts)
        return Law.of(controller, Ts, self.input.lsb / self.output.lsb)
