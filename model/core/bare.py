"""One PID core with nothing around it."""

from dataclasses import dataclass

from pidfpga.model.controllers.law import Law
from pidfpga.model.fixed.sampling import Sampling
from pidfpga.model.fixed.scale import Scale

from .config import Coefficients, CoreConfig
from .schedule import Schedule


@dataclass(frozen=True)
class BareCore:
    """One PID core without its blocks: its timing, scales, gains and formats.

    Attributes
    ----------
    sampling, input, output
        The real sample time, and the scales of y and of u.
    law
        The gains that were asked for.
    config, coefficients, schedule
        Its formats and structure, its integers, and the clock edge of each result.
    periods
        The sample times that it must work at, in seconds: the law's, then any ends of `ranges.Ts`.
    """

    sampling: Sampling
    input: Scale
    output: Scale
    law: Law
    config: CoreConfig
    coefficients: Coefficients
    schedule: Schedule
    periods: tuple[float, ...]

    @property
    def tunable(self) -> bool:
        """Whether its coefficients can change while it runs."""
        return bool(self.config.ports)
