"""A spec's gains and limits as numbers, which are the same in every architecture."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from pidfpga.common.errors import about
from pidfpga.model.controllers import Controller
from pidfpga.model.controllers.law import Law
from pidfpga.model.core.config import TRACKING_DELAY
from pidfpga.model.core.quantise import Quantiser
from pidfpga.model.fixed.sampling import Sampling
from pidfpga.model.fixed.scale import Scale
from pidfpga.model.spec.controller import check_derivative, controller_of, with_formulas
from pidfpga.model.spec.sections import GainsSpec, Spec


@dataclass(frozen=True)
class Numbers:
    """The real sample time, the scales, the controllers, and the formats that hold them all.

    Attributes
    ----------
    rows
        [controller], and then any rows of a schedule.
    own
        The controller of each channel that has a [[channel]].
    """

    spec: Spec
    sampling: Sampling
    input: Scale
    output: Scale
    rows: tuple[Controller, ...]
    own: Mapping[int, Controller]
    quantiser: Quantiser

    @classmethod
    def of(cls, spec: Spec, clock: Fraction | None) -> "Numbers":
        """The numbers of `spec` at this clock, or else at its own."""
        timing = spec.timing
        sampling = Sampling.plan(
            clock or timing.clock, timing.period, timing.strobe, spec.measurement.average
        )
        source = Scale.spanning(spec.input.bits, spec.input.range, spec.input.unit)
        drive = Scale.spanning(spec.output.bits, spec.output.range, spec.output.unit)

        def controller(gains: GainsSpec) -> Controller:
            return controller_of(with_formulas(spec).with_gains(gains), sampling.Ts, timing.period)

        rows = [controller(spec.controller)]
        for row, gains in enumerate(spec.schedule.rows if spec.schedule else (), 1):
            with about(f"Row {row} of the schedule"):
                rows.append(controller(gains))
        own = {}
        for channel in spec.channel:
            with about(f"Channel {channel.number}"):
                own[channel.number] = controller(channel)

        Ts = float(sampling.Ts)
        laws = [_law(each, Ts, source, drive) for each in (*rows, *own.values())]
        spacing = math.floor(sampling.clocks_per_sample)
        if spec.hardware.channels > 1:
            # Channels take turns, so each can wait for its back-calculation.
            spacing = max(spacing, TRACKING_DELAY + 1)
        quantiser = Quantiser(spec, laws, (source, drive), spacing)
        return cls(spec, sampling, source, drive, tuple(rows), own, quantiser)

    def law_of(self, controller: Controller, Ts: float | None = None) -> Law:
        """`controller` as plain numbers, at `Ts` or else at the real sample time."""
        period = float(self.sampling.Ts) if Ts is None else Ts
        return _law(controller, period, self.input, self.output)


def _law(controller: Controller, Ts: float, source: Scale, drive: Scale) -> Law:
    check_derivative(controller, controller.DFormula, Ts)
    return Law.of(controller, Ts, source.lsb / drive.lsb)
