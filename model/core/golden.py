"""The golden model of one bare core."""

from collections.abc import Mapping

from pidfpga.model.fixed.rounding import clip

from .config import CoreConfig
from .recurrence import State, Terms, advance
from .widths import bounds


class GoldenCore:
    """`retune` and `reset` it before the first sample."""

    def __init__(self, config: CoreConfig) -> None:
        self._config = config
        self.integral_bound = bounds(config).integral

    def retune(self, coefficients: Mapping[str, int]) -> None:
        self.terms = Terms.of(self._config, coefficients)

    def reset(self) -> None:
        config = self._config
        integral = config.initial_integral << self.terms.finer
        self._state = State(integral, [0] * config.tracking_delay)
        self.u, self.at_low, self.at_high = config.initial_output, False, False

    @property
    def integral(self) -> int:
        return int(self._state.integral)

    @integral.setter
    def integral(self, value: int) -> None:
        self._state.integral = value

    @property
    def seen(self) -> tuple[int, int]:
        """The latest d and v."""
        return self._state.seen

    def advance(self, sample: tuple[int, ...]) -> int:
        self.u, self.at_low, self.at_high = advance(
            self.terms, self._state, sample, self._config.anti_windup, clip
        )
        return self.u
