"""Closes the loop around the spec's plant."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from ..model import Controller, Design, FloatModel, InputError, Margins
from ..model.closed_loop import MOST_SAMPLES, Experiment, Response
from ..model.delays import worst_margins
from ..model.metrics import Metrics
from ..model.quantity import show
from ..model.spec import GAIN_KEYS
from ..model.spec_controller import in_parallel_form, section_of

Engine = Literal["float", "model", "rtl"]
_MOST_SWEPT = 12
#: The columns in which every table gives the margins, and what they mean.
MARGIN_HEADINGS = ("PM", "GM up", "GM down")
MARGIN_KEY = "PM: phase margin in degrees. GM: the dB by which the gain can go up, and down."


@dataclass(frozen=True)
class Simulation:
    """A step of the set-point and then of the load, with its figures and the worst margins."""

    experiment: Experiment
    on: Engine
    response: Response
    metrics: Metrics
    margins: Margins

    def summary(self) -> dict[str, Any]:
        """The data of the report."""
        setup = {
            key: getattr(self.experiment, key)
            for key in ("start", "setpoint", "load", "noise", "samples")
        }
        return {"on": self.on, "Ts": self.experiment.design.law.Ts, **setup, **asdict(self.metrics)}


def simulate(
    design: Design, *, on: Engine = "model", seed: int = 0, most: int = MOST_SAMPLES
) -> Simulation:
    """On the float reference y is not quantised. The golden model and the RTL agree exactly."""
    if on not in ("float", "model", "rtl"):
        raise InputError(f"There is no {on!r} to simulate on. Use float, model or rtl.")
    return _run(Experiment.of(design, most=most), on, seed)


def _run(experiment: Experiment, on: Engine, seed: int) -> Simulation:
    design = experiment.design
    if seed < 0:
        raise InputError(f"The seed {seed} is negative. Give 0 or more.")
    if on == "rtl":
        from ..sim.replay import stepping

        with stepping(design) as step:
            response = experiment.run(step, seed=seed)
    elif on == "float":
        response = experiment.run(FloatModel(design).step, quantised=False, seed=seed)
    else:
        response = experiment.golden(seed=seed)
    quiet = experiment.quiet().golden() if experiment.noise or experiment.spikes else None
    margins = worst_margins(design)
    metrics = Metrics.of(response, design.reference.lsb, quiet)
    if not margins.stable:
        # One that has run into a rail would seem to have settled there.
        metrics = replace(metrics, rise_time=None, settling_time=None)
    return Simulation(experiment, on, response, metrics, margins)


def sweep(
    design: Design, gain: str, values: Sequence[float] = (), *, on: Engine = "model", seed: int = 0
) -> dict[float, Simulation]:
    """The same experiment for each value of Kp, Ki or Kd; by default a quarter to four times.

    The values are row 0's, and a schedule's other rows keep their proportion to it.
    """
    if gain not in ("Kp", "Ki", "Kd"):
        raise InputError(f"{gain} cannot be swept. Use Kp, Ki or Kd.")
    section = section_of(in_parallel_form(design.controller))
    if not values and not section[gain]:
        raise InputError(f"{gain} is 0 in the spec. Give its values, such as {gain}=1,2,4.")
    if len(values) > _MOST_SWEPT:
        raise InputError(f"A sweep takes at most {_MOST_SWEPT} values. Give fewer.")
    base = Experiment.of(design)
    cleared = dict.fromkeys(GAIN_KEYS)
    if gain == "Kd" and not design.law.Kd and not design.law.Tf:
        section["DFormula"] = "BackwardEuler"
    fixed = {
        "setpoint": base.setpoint,
        "load": base.load,
        "duration": base.samples * design.sampling.Ts,
    }
    family = {}
    for value in values or [float(section[gain]) * 2**n for n in range(-2, 3)]:
        keys: dict[str, Any] = {
            "controller": cleared | section | {gain: float(value)},
            "channel": None,
        }
        if design.spec.schedule:
            keys["schedule"] = {
                "rows": [_swept(row, gain, value, section[gain]) for row in design.rows[1:]]
            }
        if design.channels > 1:
            own = (each for each in design.spec.channel if each.number == design.channel)
            keys["channel"] = [each.merged(cleared) for each in own]
        changed = design.replace(**keys, simulation=fixed)
        family[value] = _run(Experiment.of(changed), on, seed)
    return family


def _swept(row: Controller, gain: str, value: float, first: float) -> dict[str, float]:
    law = in_parallel_form(row)
    gains = {key: float(getattr(law, key)) for key in ("Kp", "Ki", "Kd", "Tf")}
    return gains | {gain: float(gains[gain] * value / first if first else value)}


def _decibels(factor: float) -> str:
    return f"{abs(20 * math.log10(factor)):.1f}"


def margin_cells(margins: Any, *, digits: int = 0) -> list[str]:
    """The cells under `MARGIN_HEADINGS`, for `Margins` or a `Point`. An unstable loop has none."""
    if not margins.stable:
        return ["", "", ""]
    phase = "-" if margins.phase_margin is None else f"{margins.phase_margin:.{digits}f}"
    factors = (margins.gain_margin, margins.lower_gain_margin)
    return [phase, *(_decibels(factor) if factor else "inf" for factor in factors)]


def margin_rows(
    loops: dict[str, dict[str, Any]], *, ran_away: bool = False
) -> list[tuple[str, str]]:
    """The verdict and the margins of each loop."""
    rows = []
    for name, margins in loops.items():
        if margins["stable"]:
            verdict = "these margins hold only for small signals" if ran_away else "stable"
            rows += [(name, verdict), *_margin_rows(margins)]
        else:
            rows.append((name, "UNSTABLE, so it has no margins"))
    return rows


def _margin_rows(margins: dict[str, Any]) -> list[tuple[str, str]]:
    def at(key: str) -> str:
        # The lowest frequency worked out, far under any other, stands for 0.
        is_dc = margins[key] < 1e-5 * (margins["crossover"] or 0)
        return "at 0 Hz" if is_dc else f"at {show(margins[key] / math.tau, 'Hz', 3)}"

    def gain_margin(prefix: str) -> str:
        factor = margins[f"{prefix}gain_margin"]
        if factor is None:
            return "unlimited"
        return f"{_decibels(factor)} dB {at(f'{prefix}phase_crossover')}"

    phase = "none: the gain never crosses 1"
    if margins["phase_margin"] is not None:
        phase = f"{margins['phase_margin']:.1f} degrees {at('crossover')}"
    peaks = "Ms {peak_sensitivity:.3g}, Mt {peak_complementary:.3g}".format(**margins)
    return [
        ("phase margin", phase),
        ("gain margin up", gain_margin("")),
        ("gain margin down", gain_margin("lower_")),
        ("peak sensitivity", peaks),
    ]


def brief_time(value: float | None) -> str:
    return "not reached" if value is None else show(value, "s", 3)


def metric_rows(figures: dict[str, Any], y_unit: str, u_unit: str) -> list[tuple[str, str]]:
    y_unit, u_unit = y_unit or "counts", u_unit or "counts"
    rows = [
        ("step", f"{figures['start']:.5g} to {figures['setpoint']:.5g} {y_unit}"),
        ("rise time", brief_time(figures["rise_time"])),
        ("overshoot", f"{figures['overshoot']:.1%}"),
        ("settling time", brief_time(figures["settling_time"])),
        ("steady-state error", f"{figures['steady_state_error']:z.3g} {y_unit}"),
        ("integrated error", f"{figures['integrated_error']:.4g} {y_unit} s"),
    ]
    if figures["load_peak"] is not None:
        error = f"integrated error {figures['load_integrated_error']:.4g} {y_unit} s"
        rows.append(
            (
                "load",
                f"{figures['load']:.4g} {u_unit}: peak {figures['load_peak']:.3g} "
                f"{y_unit}, {error}",
            )
        )
    cycle = figures["limit_cycle"]
    swing = cycle and (
        f"{cycle['y']:.3g} {y_unit} and {cycle['u']:.3g} {u_unit} peak to peak, every "
        f"{brief_time(cycle['period'])}"
    )
    return [*rows, ("limit cycle", swing or "none seen")]
