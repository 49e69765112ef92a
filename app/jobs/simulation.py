"""Closes the loop around the spec's plant."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from pidfpga.common.errors import InputError
from pidfpga.common.quantity import show
from pidfpga.model import Controller, Design, FloatModel, Margins
from pidfpga.model.closed_loop.experiment import MOST_SAMPLES, Experiment
from pidfpga.model.closed_loop.metrics import Metrics
from pidfpga.model.closed_loop.operating_point import reach_of
from pidfpga.model.closed_loop.response import Response
from pidfpga.model.closed_loop.ripple import Ripple
from pidfpga.model.closed_loop.runaway import Runaway, beyond_range, runaway_in
from pidfpga.model.closed_loop.stability import worst_margins
from pidfpga.model.closed_loop.switching import Sensing
from pidfpga.model.controllers.law import in_parallel_form
from pidfpga.model.spec.controller import section_of
from pidfpga.model.spec.sections import GAIN_KEYS

Engine = Literal["float", "model", "rtl"]
_MOST_SWEPT = 12
#: The columns in which every table gives the margins, and what they mean.
MARGIN_HEADINGS = ("PM", "GM up", "GM down")
MARGIN_KEY = "PM: phase margin in degrees. GM: the dB by which the gain can go up, and down."


@dataclass(frozen=True)
class Simulation:
    """A step of the set-point and then of the load, with its figures and the worst margins.

    The margins are of small signals. `stable` also needs the run itself to have no `runaway`.
    """

    experiment: Experiment
    on: Engine
    response: Response
    metrics: Metrics
    margins: Margins
    runaway: Runaway | None = None
    ripple: Ripple | None = None

    @property
    def stable(self) -> bool:
        return self.margins.stable and self.runaway is None

    def summary(self) -> dict[str, Any]:
        """The data of the report. A figure that a runaway has made meaningless is None."""
        design = self.experiment.design
        setup = {
            key: getattr(self.experiment, key)
            for key in ("start", "setpoint", "load", "noise", "samples")
        }
        figures = {
            key: None if value == math.inf else value for key, value in asdict(self.metrics).items()
        }
        return {
            "on": self.on,
            "Ts": design.law.Ts,
            **setup,
            **figures,
            "stable": self.stable,
            "runaway": asdict(self.runaway) if self.runaway else None,
            "ripple": asdict(self.ripple) if self.ripple else None,
            "reach": list(reach_of(design)),
        }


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
        from pidfpga.sim.replay import stepping

        with stepping(design) as step:
            response = experiment.run(step, seed=seed)
    elif on == "float":
        response = experiment.run(FloatModel(design).step, quantised=False, seed=seed)
    else:
        response = experiment.golden(seed=seed)
    quiet = experiment.quiet().golden() if experiment.noise or experiment.spikes else None
    margins = worst_margins(design)
    runaway = runaway_in(design, response, quiet)
    ripple = None
    if margins.stable and not runaway:
        ripple = Ripple.of(experiment, quiet or response, quantised=on != "float")
    resolution = Sensing.of(design)[-1].resolution
    metrics = Metrics.of(response, resolution, quiet, ripple.wander if ripple else 0.0)
    if not margins.stable:
        # One that has run into a rail would seem to have settled there.
        metrics = replace(metrics, rise_time=None, settling_time=None)
    if runaway:
        metrics = metrics.lost(runaway.during)
        if beyond_range(design, response.level):
            metrics = replace(metrics, limit_cycle=None)
    return Simulation(experiment, on, response, metrics, margins, runaway, ripple)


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


def measure(value: float, unit: str, form: str = ".3g") -> str:
    """A value and its unit, which may be empty."""
    return f"{value:z{form}} {unit}".rstrip()


def metric_rows(figures: dict[str, Any], y_unit: str, u_unit: str) -> list[tuple[str, str]]:
    """`figures` are a `Simulation.summary`. The units are labels, as `Scale.label` gives them."""
    runaway = Runaway(**figures["runaway"]) if figures.get("runaway") else None
    area = f"{y_unit} s".lstrip()
    rows = [("step", f"{figures['start']:.5g} to {measure(figures['setpoint'], y_unit, '.5g')}")]
    if figures["overshoot"] is not None:
        rows += [
            ("rise time", brief_time(figures["rise_time"])),
            ("overshoot", f"{figures['overshoot']:.1%}"),
            ("settling time", brief_time(figures["settling_time"])),
            ("steady-state error", measure(figures["steady_state_error"], y_unit)),
            ("integrated error", measure(figures["integrated_error"], area, ".4g")),
        ]
    load = measure(figures["load"], u_unit, ".4g")
    if figures["load_peak"] is not None:
        peak = measure(figures["load_peak"], y_unit)
        error = measure(figures["load_integrated_error"], area, ".4g")
        rows.append(("load", f"{load}: peak {peak}, integrated error {error}"))
    elif runaway and runaway.during == "load":
        rows.append(("load", load))

    def swing(sizes: dict[str, Any]) -> str:
        return f"{measure(sizes['y'], y_unit)} and {measure(sizes['u'], u_unit)} peak to peak"

    if ripple := figures.get("ripple"):
        rows.append(("ripple", f"{swing(ripple)}, from the {' and the '.join(ripple['causes'])}"))
        if ripple["pwm_period"]:
            each = f"{measure(ripple['pulse'], y_unit)} peak to peak"
            rows.append(("in one PWM period", f"{each}, every {brief_time(ripple['pwm_period'])}"))
    if cycle := figures["limit_cycle"]:
        rows.append(("limit cycle", f"{swing(cycle)}, every {brief_time(cycle['period'])}"))
    elif not runaway:
        rows.append(("limit cycle", "none seen"))
    if runaway:
        rows.append(("RUNAWAY", str(runaway)))
    return rows
