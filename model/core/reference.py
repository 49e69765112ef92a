"""The float64 reference of one bare core: the realised controller, with no rounding."""

import math
from collections.abc import Mapping
from typing import Any

from .config import CoreConfig
from .recurrence import Sample
from .widths import bounds, widths


class FloatCore:
    """As `GoldenCore`, and written apart from it. Signals are counts; u is not rounded."""

    def __init__(self, config: CoreConfig) -> None:
        self._config = config
        self.integral_bound = bounds(config).integral
        reach = math.ldexp(widths(config).integral.magnitude, -config.integral_fraction)
        reach *= config.has("ki")
        self._absent = dict.fromkeys(("kp", "kr", "ki", "kd", "kb", "bias"), 0.0)
        self._absent |= {"alpha": 1.0, "c": config.c or 0, "i_min": -reach, "i_max": reach}

    def retune(self, coefficients: Mapping[str, int]) -> None:
        self._gains = self._absent | self._config.as_numbers(coefficients)
        if self._config.b:
            self._gains["kr"] = self._gains["kp"]

    def reset(self) -> None:
        config = self._config
        self._integral = math.ldexp(config.initial_integral, -config.sum_fraction)
        self._lowpass: float | None = None
        self._corrections = [0.0] * config.tracking_delay
        self.u, self.at_low, self.at_high = float(config.initial_output), False, False

    @property
    def integral(self) -> float:
        return math.ldexp(self._integral, self._config.integral_fraction)

    @integral.setter
    def integral(self, value: float) -> None:
        self._integral = math.ldexp(value, -self._config.integral_fraction)

    def advance(self, fields: tuple[Any, ...]) -> float:
        sample = Sample._make(fields)
        config, k, integral = self._config, self._gains, self._integral

        def confine(value: float) -> float:
            return min(max(value, k["i_min"]), k["i_max"])

        weighted = k["c"] * sample.r - sample.y
        if sample.reprime and sample.manual:
            self._lowpass = None
        lowpass = weighted if self._lowpass is None else self._lowpass
        self._lowpass = lowpass + k["alpha"] * (weighted - lowpass)
        direct = k["kr"] * sample.r - k["kp"] * sample.y + k["kd"] * (weighted - lowpass)
        direct += k["bias"] + math.ldexp(sample.ff, -config.feedforward_fraction)

        step = 0.0 if sample.hold else k["ki"] * (sample.r - sample.y)
        share = config.half_steps / 2
        if config.clamps_step:
            total = direct + integral + share * (confine(integral + step) - integral)
        else:
            direct += share * step
            total = direct + integral
        if sample.manual:
            total = sample.u_manual
        self.seen = (
            math.ldexp(weighted - lowpass, config.operand_fraction),
            math.ldexp(total, config.sum_fraction),
        )
        u: float = min(max(total, k["u_min"]), k["u_max"])
        self.u, self.at_low, self.at_high = u, total <= k["u_min"], total >= k["u_max"]

        pushing = self.at_high if step > 0 else self.at_low
        if config.anti_windup == "conditional" and pushing:
            step = 0.0
        self._corrections.append(0.0 if sample.manual else k["kb"] * (u - total))
        step += self._corrections.pop(0)
        if sample.preset:
            self._integral = confine(sample.i_preset)
        elif sample.manual:
            shifted = integral + sample.i_shift
            stays = sample.keep_high if direct + shifted >= u else sample.keep_low
            self._integral = confine(shifted if stays else u - direct)
        elif not sample.hold:
            self._integral = confine(integral + step)
        return u
