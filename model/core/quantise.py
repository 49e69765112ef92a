"""The one place where physical units become integers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from pidfpga.common.errors import InputError
from pidfpga.common.quantity import show
from pidfpga.model.controllers.law import HALF_STEPS, Law
from pidfpga.model.controllers.metadata import unit_seconds
from pidfpga.model.fixed.format import Format
from pidfpga.model.fixed.precision import TOLERANCE, Demand, choose_format, holds, to_integer
from pidfpga.model.fixed.scale import Scale
from pidfpga.model.spec.choices import Feature
from pidfpga.model.spec.sections import Spec

from .config import TRACKING_DELAY, Coefficients, CoreConfig

# Each coefficient's key in the spec.
_KEYS = {"kp": "Kp", "kr": "b", "ki": "Ki", "kd": "Kd", "alpha": "Tf", "c": "c"}
# Errors in two coefficients can add up in one gain (kd and alpha in Kd), so each gets under half.
_SHARE = {"kp": 1.0, "ki": 1.0, "c": 1.0, "kr": 0.45, "kd": 0.45, "alpha": 0.45}
_LEAST_SUM_FRACTION = 8
# Default guard bits keep the derivative's rounding error under 2**-5 LSB.
_DERIVATIVE_MARGIN_BITS = 5
_FURTHEST_POINT = 80


class Quantiser:
    """Derives a core's configuration from a spec, and integer coefficients for that core."""

    def __init__(
        self, spec: Spec, laws: Sequence[Law], scales: tuple[Scale, Scale], clocks: int
    ) -> None:
        """The core must hold all `laws`: first [controller]'s, then any of rows or channels.

        `clocks` is the least number of clocks between two samples.
        """
        law, *others = laws
        if not law.Kd:
            law = replace(law, Tf=next((each.Tf for each in others if each.Kd), law.Tf))
        self._spec, self._law = spec, law
        self._others = [each for each in others if each != laws[0]]
        self._input, self._output = scales
        self._tunable = spec.hardware.coefficients != "fixed"
        self._delay = TRACKING_DELAY if clocks <= TRACKING_DELAY else 0
        # Half the gain at which a loop with this delay turns unstable.
        self._most_tracking = math.sin(math.pi / (4 * self._delay + 2))
        self._demands = self._gain_demands()
        varies = self._tunable or bool(self._others)
        formats = {
            name: choose_format(demand, spec.hardware.coefficient_bits, tunable=varies)
            for name, demand in self._demands.items()
        }
        for name, form in formats.items():
            if max(abs(form.fraction), form.bits - form.fraction) > _FURTHEST_POINT:
                raise InputError(
                    f"{self._demands[name].label} is {self._demands[name].value:.3g} counts per "
                    "count and sample, too far from 1 to build. Check its units and the ranges."
                )
        self._limits = self._output_limits(spec.output.limits)
        self.config = self._configure(formats)
        self.coefficients = self.quantise(law)

    def quantise(self, law: Law, limits: tuple[float, float] | None = None) -> Coefficients:
        """The coefficients for `law` on this core; refuses gains that the core cannot hold."""
        config, own = self.config, self._law
        if not law.Kd:
            # Without a derivative, Tf and c mean nothing: keep the built ones.
            law = replace(law, Tf=own.Tf, c=own.c)
        wanted = law.per_sample()
        # What a term amounts to where it has no coefficient.
        implied = {"kp": 0, "kr": (config.b or 0) * wanted["kp"], "ki": 0, "kd": 0}
        if config.has("kd"):
            implied |= {"alpha": 1, "c": config.c or 0}
        integers = self._output_limits(limits) if limits else dict(self._limits)
        if config.has("i_min"):
            integers |= self._integral_limits(law, integers)
            for name in ("i_min", "i_max"):
                if integers[name] not in config.formats[name]:
                    raise InputError(
                        f"{_label('kp', law)} needs wider integrator limits than this core holds. "
                        "Set integrator.limits in the spec, and build again."
                    )
        for name in implied:
            if config.has(name):
                if not holds(config.formats[name], wanted[name], _tolerance(name, law)):
                    raise InputError(self._out_of_range(name, law))
                integers[name] = to_integer(wanted[name], config.formats[name])
            elif wanted[name] != implied[name]:
                raise InputError(
                    f"{_label(name, law)} needs logic that this core was built without. "
                    f"Set {_KEYS[name]} in the spec, and build again."
                )
        if config.has("kb"):
            kb = min(self._demands["kb"].value * law.Ts / own.Ts, self._most_tracking)
            if not holds(config.formats["kb"], kb, kb * TOLERANCE):
                raise InputError(
                    f"Ts = {show(law.Ts, 's')} puts Ts / Tt outside the range that this core "
                    "holds. Set ranges.Ts in the spec, and build again."
                )
            integers["kb"] = to_integer(kb, config.formats["kb"])
        if config.has("bias"):
            integers["bias"] = self._bias(config.formats, integers, config.sum_fraction)
        return Coefficients({name: integers[name] for name in config.formats})

    def _out_of_range(self, name: str, law: Law) -> str:
        key, form = _KEYS[name], self.config.formats[name]
        step, what = math.ldexp(1, -form.fraction), name
        if name in ("kp", "ki", "kd"):
            step, what = step * abs(getattr(law, key) / law.per_sample()[name]), key
        return (
            f"{_label(name, law)} is outside the range that this core holds to 0.1 %: {what} from "
            f"{step / 2 / TOLERANCE / _SHARE[name]:.4g} to {step * form.highest:.4g} in size. "
            f"Widen [ranges] or change {key} in the spec, and build again."
        )

    def _gain_demands(self) -> dict[str, Demand]:
        law, ranges = self._law, self._spec.ranges
        unit = unit_seconds(self._spec.controller.TimeUnit)
        filters = [law.Tf, *map(float, ranges.Tf or ())]
        periods = [law.Ts, *map(float, ranges.Ts or ())]
        if (
            law.DFormula == "ForwardEuler"
            and (ranges.Kd or ranges.Tf or (ranges.Ts and law.Kd))
            and min(filters) <= max(periods) / 2
        ):
            raise InputError(
                f"[ranges] allows a ForwardEuler derivative with Tf = {show(min(filters), 's')}. "
                f"It needs Tf > Ts/2 = {show(max(periods) / 2, 's')}. "
                'Raise Tf, or set DFormula = "BackwardEuler".'
            )

        def demand(name: str, key: str, scale: float = 1.0) -> Demand:
            """From the spec's value, and from each corner of the range of `key`."""
            span = getattr(ranges, key, None) or ()
            ends = [float(end) * scale for end in span]
            if (name == "kd" and ranges.Tf) or (ranges.Ts and name in ("ki", "kd", "alpha")):
                ends.append(getattr(law, key))
            corners = [
                replace(law, **{"Ts": Ts, "Tf": Tf, key: end})  # type: ignore[arg-type]
                for end in ends
                for Tf in filters
                for Ts in periods
                if end
            ]
            rows = [
                replace(each, Ts=Ts)
                for each in (law, *self._others)
                for Ts in periods
                if self._others and getattr(each, "Kd" if name in ("alpha", "c") else key)
            ]
            sizes = [abs(corner.per_sample()[name]) for corner in corners + rows]
            # Gains that can be retuned get the room that a single one would have.
            room = 4 if self._tunable and rows and not span and name != "alpha" else 1
            return Demand(
                _label(name, law) + f" with ranges.{key}" * bool(span),
                law.per_sample()[name],
                _tolerance(name, law),
                largest=room * max(sizes, default=0),
                finest=min((_tolerance(name, each) for each in corners + rows), default=math.inf),
            )

        demands, laws = {}, (law, *self._others)
        if ranges.Kp or any(each.Kp for each in laws):
            demands["kp"] = demand("kp", "Kp")
            if law.b not in (0, 1):
                demands["kr"] = demand("kr", "Kp")
        if ranges.Ki or any(each.Ki for each in laws):
            demands["ki"] = demand("ki", "Ki", 1 / unit)
        if ranges.Kd or any(each.Kd for each in laws):
            demands["kd"] = demand("kd", "Kd", unit)
            if law.c not in (0, 1):
                demands["c"] = demand("c", "c")
            alpha = demand("alpha", "Tf")
            filtered = any(each.per_sample()["alpha"] != 1 for each in laws if each.Kd)
            if alpha.value != 1 or filtered or ranges.Tf or (self._tunable and law.Tf):
                ceiling = 1 if max(alpha.value, alpha.largest) <= 1 else 2
                # From 1/16 up, alpha gets its whole range, and 1 - alpha fits one multiplier too.
                headrooms = (8, *alpha.headrooms) if alpha.value >= 1 / 16 else alpha.headrooms
                demands["alpha"] = replace(
                    alpha, ceiling=ceiling, signed=False, headrooms=headrooms
                )
        if "ki" in demands and self._spec.integrator.anti_windup == "back_calculation":
            kb = self._tracking_gain()
            label = f"integrator.Tt = {show(law.Ts / kb, 's')}"
            ends = [kb * Ts / law.Ts for Ts in periods] if ranges.Ts else [0.0]
            finest = min(ends) * TOLERANCE or math.inf
            demands["kb"] = Demand(label, kb, kb * TOLERANCE, max(ends), finest, 1, signed=False)
        if not demands:
            raise InputError("controller has no gain: Kp, Ki and Kd are all 0. Set one of them.")
        return demands

    def _tracking_gain(self) -> float:
        law, Tt = self._law, self._spec.integrator.Tt
        most = self._most_tracking
        if Tt is None:
            Ti = abs(law.Kp / law.Ki) if law.Ki else 0.0
            usual = math.sqrt(abs(law.Kd / law.Ki)) if law.Kd and law.Ki else Ti
            return min(most, law.Ts / usual) if usual else most
        if law.Ts / Tt > most * (1 + 1e-9):
            raise InputError(
                f"integrator.Tt = {show(Tt, 's')} makes back-calculation ring. "
                f"It must be at least {show(law.Ts / most * (1 + 1e-5), 's')}. Raise Tt."
            )
        return law.Ts / float(Tt)

    def _output_limits(self, given: tuple[float, float] | None) -> dict[str, int]:
        counts = Format(self._output.bits)
        if given is None:
            return {"u_min": counts.lowest, "u_max": counts.highest}
        low = self._output.count(given[0], "output.limits", inward=1)
        high = self._output.count(given[1], "output.limits", inward=-1)
        if low >= high:
            raise InputError(
                f"output.limits = {list(given)} are crossed, or under one count apart. "
                "Widen them, or raise output.bits."
            )
        return {"u_min": low, "u_max": high}

    def _integral_limits(self, law: Law, output: Mapping[str, int]) -> dict[str, int]:
        given = self._spec.integrator.limits
        if given is not None:
            low, high = (self._output.exact(limit) for limit in given)
            limits = {"i_min": math.ceil(low - 1e-6), "i_max": math.floor(high + 1e-6)}
            if limits["i_min"] >= limits["i_max"]:
                raise InputError(
                    f"integrator.limits = {list(given)} are less than one count apart. Widen them."
                )
            return limits
        return self.default_clamp(law, output)

    def default_clamp(self, law: Law, output: Mapping[str, int]) -> dict[str, int]:
        """The limits that let I hold any u within those in `output`, at any set-point."""
        # At rest I is u, plus the part of Kp r that P leaves out, less what feed-forward gives.
        half, fed = 1 << self._input.bits - 1, self._spec.feedforward
        from_r = (fed.setpoint or 0) * self._input.lsb / self._output.lsb
        bias = (fed.bias or 0) / self._output.lsb
        carried = [
            (gains["kp"] - gains["kr"] - from_r) * (r + self._input.offset) - bias
            for gains in map(Law.per_sample, (law, *self._others))
            for r in (-half, half)
        ]
        return {
            "i_min": output["u_min"] + math.floor(min(0, *carried)),
            "i_max": output["u_max"] + math.ceil(max(0, *carried)),
        }

    def _bias(self, formats: Mapping[str, Format], integers: Mapping[str, int], point: int) -> int:
        """The constant that scales with an offset leave in the sum."""
        kp, kr = (
            math.ldexp(integers[name], -formats[name].fraction) if name in formats else 0.0
            for name in ("kp", "kr")
        )
        bias = 0.0 if self._law.b == 1 else (kr - kp) * self._input.offset
        # Where there is an integrator, it carries the output's offset.
        return round(math.ldexp(bias - self._output.offset * ("ki" not in formats), point))

    def _configure(self, formats: dict[str, Format]) -> CoreConfig:
        spec, law = self._spec, self._law
        integral = "ki" in formats
        if not integral and "preset" in spec.hardware.features:
            raise InputError('hardware.features has "preset", but Ki = 0. Set Ki, or remove it.')
        half_steps = HALF_STEPS[law.IFormula] * integral
        ringing = "alpha" in formats and self._demands["alpha"].ceiling > 1
        guard = max(0, formats["c"].fraction) if "c" in formats else 0
        if "alpha" in formats:
            guard = max(guard, self._guard_bits(formats["kd"], ringing))
        extra = {"kp": 0, "kr": 0, "kd": guard} | ({"ki": 1} if half_steps else {})
        products = [formats[name].fraction + extra[name] for name in extra if name in formats]
        point = max([_LEAST_SUM_FRACTION, *products])

        ports = list(formats)
        input_bias = law.b != 1 and "kp" in formats and self._input.offset
        if input_bias or (self._output.offset and not integral):
            gains = {name: formats[name] for name in ("kp", "kr") if name in formats}
            gain = sum(math.ldexp(form.magnitude, -form.fraction) for form in gains.values())
            reach = gain * abs(input_bias) + abs(self._output.offset) + 1
            formats["bias"] = Format.holding(math.ceil(reach) << point, point)
            ports += ["bias"] * bool(input_bias)
        formats["u_min"] = formats["u_max"] = Format(self._output.bits)
        registers = spec.hardware.coefficients == "registers"
        limited = spec.output.limits or any(each.limits for each in spec.channel)
        ports += ["u_min", "u_max"] * bool(registers or limited)
        modes: tuple[Feature, ...] = ("manual", "hold", "preset")
        modes = modes[: 3 if integral else 2 if spec.integrator.model_gain else 1]

        initial = self._output.exact(spec.integrator.initial or 0.0) * integral
        if integral and spec.integrator.anti_windup == "clamp":
            limits = self._integral_limits(law, self._limits)
            self._limits |= limits
            reach = max(*map(abs, limits.values()), Format(self._output.bits).highest)
            formats["i_min"] = formats["i_max"] = Format.holding(reach)
            ports += list(limits)
            within = max(limits["i_min"], min(limits["i_max"], initial))
            if spec.integrator.initial is not None and abs(within - initial) > 1:
                raise InputError(
                    f"integrator.initial = {spec.integrator.initial:g} is outside the "
                    "integrator's limits. Change it, or widen integrator.limits."
                )
            initial = within

        u_min, u_max = self._limits["u_min"], self._limits["u_max"]
        resting = max(u_min, min(u_max, self._output.nearest(0.0)))
        if spec.output.initial is not None:
            resting = self._output.count(spec.output.initial, "output.initial")
            if not u_min <= resting <= u_max:
                raise InputError(
                    f"output.initial = {spec.output.initial:g} is outside output.limits. Change it."
                )

        return CoreConfig(
            input_bits=self._input.bits,
            output_bits=self._output.bits,
            feedforward_bits=self._output.differences().bits,
            formats=formats,
            ports=tuple(ports) if self._tunable else (),
            b=None if "kr" in formats else int(law.b != 0),
            c=None if "c" in formats else int(law.c != 0),
            half_steps=half_steps,
            ringing=ringing,
            anti_windup=spec.integrator.anti_windup,
            features=frozenset(spec.hardware.features + modes * registers),
            operand_fraction=guard,
            sum_fraction=point,
            initial_integral=round(math.ldexp(initial, point)),
            initial_output=resting,
            tracking_delay=self._delay if "kb" in formats else 0,
        )

    def _guard_bits(self, kd: Format, ringing: bool) -> int:
        if self._spec.hardware.guard_bits is not None:
            return self._spec.hardware.guard_bits
        alpha = self._demands["alpha"]
        gain = math.ldexp(kd.highest, -kd.fraction)
        gain *= rounding_gain(max(alpha.value, alpha.largest), ringing)
        return max(0, math.ceil(math.log2(gain)) + _DERIVATIVE_MARGIN_BITS)


def rounding_gain(alpha: float, ringing: bool) -> float:
    """The worst error in d, in steps of its format: one rounding, and its echo in the filter."""
    return 2 / (2 - max(1, alpha)) if ringing else 1.0


def _label(name: str, law: Law) -> str:
    return f"controller.{_KEYS[name]} = {getattr(law, _KEYS[name]):.6g}"


def _tolerance(name: str, law: Law) -> float:
    value = abs(law.per_sample()[name])
    if name == "alpha" and law.Tf:
        # Tf is Ts / alpha less the formula's lag, so a short Tf needs a finer alpha.
        value *= law.Tf / (law.Tf + law.lag)
    if name == "alpha":
        value = min(value, 1000 * (2 - law.per_sample()[name]))
    return value * TOLERANCE * _SHARE[name]
