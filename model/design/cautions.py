"""Where a design differs from its spec, or a key has no effect."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from pidfpga.common.quantity import show, with_unit
from pidfpga.model.controllers.law import in_parallel_form

if TYPE_CHECKING:
    from .design import Design


def cautions(design: "Design", default_clamp: Mapping[str, int]) -> list[str]:
    """`default_clamp` has the `i_min` and `i_max` that the design would get if it gave none."""
    spec, config, sampling = design.spec, design.core.config, design.sampling
    found = []
    if abs(sampling.error) > 1e-6:
        found.append(
            f"Ts is {show(sampling.Ts, 's')}, not {show(sampling.asked_Ts, 's')} "
            f"({sampling.error:+.3%}); the coefficients allow for that. "
            'timing.strobe = "fractional" keeps the mean rate.'
        )
    if design.error_bound > 1 and spec.hardware.guard_bits is not None:
        found.append(
            f"With hardware.guard_bits = {spec.hardware.guard_bits}, u can be off by "
            f"{design.error_bound:.3g} LSB. Remove the key to keep within 1 LSB."
        )
    if spec.hardware.guard_bits is not None and not config.has("alpha"):
        found.append("hardware.guard_bits has no effect: there is no derivative filter.")
    for setting in design.settings.values():
        if setting.rounds and setting.asked and not setting.form.signed:
            made = setting.value(setting.integer(setting.asked, design.law.Ts), design.law.Ts)
            if abs(made / setting.asked - 1) > 0.05:
                found.append(
                    f"{setting.key} is {setting.text(made)}, not {setting.text(setting.asked)}: it "
                    f"comes in whole {'samples' if setting.power else 'counts'}."
                )
    if spec.derivative.difference != "two_point" and not design.config.has("kd"):
        found.append("derivative.difference has no effect: there is no derivative.")
    if (design.law.Tf or spec.ranges.Tf) and not design.config.has("kd"):
        found.append("Tf has no effect: there is no derivative.")
    if design.core.schedule.architecture == "low_latency" and not design.core.schedule.fast:
        found.append(
            f"The latency is {design.core.schedule.latency} clocks, not 2, because the clamp acts "
            'on this sample\'s step. Use IFormula = "ForwardEuler", or another anti-windup.'
        )
    found += _lasting_errors(design, default_clamp)
    if spec.setpoint.follow_in_manual and "manual" not in design.config.inputs:
        found.append(
            "setpoint.follow_in_manual has no effect: there is no manual mode. Add "
            '"manual" to hardware.features.'
        )
    if spec.integrator.model_gain:
        for key in sorted(spec.integrator.model_fields_set & {"anti_windup", "limits", "Tt"}):
            found.append(f"integrator.{key} has no effect: the model cannot wind up.")
    elif not config.has("ki"):
        if spec.integrator.model_fields_set or "hold" in spec.hardware.features:
            found.append("Ki is 0, so [integrator] and hold have no effect.")
        if "manual" in spec.hardware.features:
            found.append("Ki is 0, so the return from manual mode is not bumpless.")
    return (
        found + _unlike(design) + [warning for block in design.blocks for warning in block.warnings]
    )


def _lasting_errors(design: "Design", default_clamp: Mapping[str, int]) -> list[str]:
    """What can keep a loop with an integrator from a set-point that its output could hold."""
    given, drive, found = design.spec.integrator, design.output, []
    if given.leak:
        found.append(
            f"integrator.leak = {show(given.leak, 's')} bounds the gain at rest, so an error "
            "stays. Lengthen it for a smaller one, or remove it for none."
        )
    if given.band and given.band < (needed := _band_needed(design)):
        way_out = "Check with `pidfpga simulate` that yours does not"
        if math.isfinite(needed):
            way_out = f"A band of {with_unit(1.01 * needed, design.input.label)} rules that out"
        found.append(
            f"P alone can leave an error outside integrator.band = {given.band:g}, and the loop "
            f"then stalls there. {way_out}."
        )
    if not design.config.has("i_min"):
        return found
    if given.limits:
        low, high = default_clamp["i_min"], default_clamp["i_max"]
        if design.coefficients["i_min"] > low + 1 or design.coefficients["i_max"] < high - 1:
            found.append(
                f"integrator.limits = {list(given.limits)} can keep the loop from a set-point that "
                f"u could hold. For all of those, I needs {drive.value(low):.4g} to "
                f"{drive.value(high):.4g}."
            )
    elif "ff" in design.config.inputs:
        found.append(
            "The clamp's default limits leave I no room to cancel the port ff, so an error can "
            "stay. Set integrator.limits to the output's limits, widened by the range of your ff."
        )
    return found


def _band_needed(design: "Design") -> float:
    """The largest error that P leaves while I is as far as it can be from what u needs."""
    spec = design.spec
    if design.law.b != 1 or spec.feedforward.setpoint:
        # I must then carry a multiple of r as well.
        return math.inf
    limits = [design.output.value(design.coefficients[end]) for end in ("u_min", "u_max")]
    at_reset = (spec.integrator.initial or 0) + (spec.feedforward.bias or 0)
    span = max(*limits, at_reset) - min(*limits, at_reset)
    stiffness = min(abs(in_parallel_form(row).Kp) for row in design.rows)
    if spec.integrator.model_gain:
        stiffness += 1 / abs(spec.integrator.model_gain)
    if spec.plant:
        top, bottom = spec.plant.plant.polynomials()
        stiffness += abs(bottom[-1] / top[-1]) if top[-1] else 0
    return float(span / stiffness) if stiffness else math.inf


def _unlike(design: "Design") -> list[str]:
    """A row or a channel that has lost a term by being in another form, and a row's other sign."""
    spec, found, first = design.spec, [], in_parallel_form(design.default_controller)
    rows = zip(spec.schedule.rows if spec.schedule else (), design.rows[1:], strict=True)
    others = {f"Row {n} of the schedule": pair for n, pair in enumerate(rows, 1)}
    others |= {
        f"Channel {own.number}": (own, design.on_channel(own.number).controller)
        for own in spec.channel
    }
    for name, (given, controller) in others.items():
        law = in_parallel_form(controller)
        for term, keys in (
            ("integral", ("Ki", "Ti", "tau_i")),
            ("derivative", ("Kd", "Td", "tau_d")),
        ):
            if (
                getattr(first, keys[0])
                and not getattr(law, keys[0])
                and not given.gains.keys() & {*keys}
                and given.gains.get("Kp", 1)
            ):
                found.append(
                    f"{name} has no {term}, as it is in another form than [controller]. Give it "
                    f"one, or {keys[0]} = 0."
                )
        if name.startswith("Row") and min(first.Kp * law.Kp, first.Ki * law.Ki) < 0:
            found.append(f"{name} has gains of the other sign than [controller]. Check them.")
    return found
