"""What a simulation comes to, in words: whether the loop holds its plant, and what to doubt."""

from dataclasses import replace

from pidfpga.common.quantity import show
from pidfpga.model import Design, Margins
from pidfpga.model.closed_loop.experiment import Experiment
from pidfpga.model.closed_loop.operating_point import Rest, Statics, reach_of
from pidfpga.model.closed_loop.runaway import runaway_in
from pidfpga.model.closed_loop.switching import Sensing

from .simulation import Simulation, measure

_BOUNDS = {
    "clamp": "The integrator is at its clamp. Widen integrator.limits.",
    "leak": "integrator.leak leaves some error. Lengthen it, or remove it.",
    "no integrator": "There is no integrator. Set Ki.",
}


def runaway_advice(simulation: Simulation) -> str:
    """What happened to a loop that is stable only for small signals, and what it does survive."""
    experiment = simulation.experiment
    design = experiment.design
    words = [f"{simulation.runaway}.", *_out_of_reach(experiment)]
    if not _runs_away(experiment) and (experiment.noise or experiment.spikes):
        words.append("It survives with no noise. Filter the measurement, or lower the gains.")
    elif not _runs_away(replace(experiment, switching=False)):
        words.append("The board's switching loses it. Raise board.pwm_rate, or use a finer sensor.")
    elif gentler := experiment.survivable():
        step = measure(gentler.setpoint, design.reference.label, ".6g")
        load = measure(gentler.load, design.output.label, ".6g")
        words.append(f"It survives a step to {step}, and a load of {load}.")
    elif Rest.of(design, experiment.start).exists:
        words.append("No smaller step or load that was tried is survived either.")
    return " ".join(words)


def _runs_away(experiment: Experiment) -> bool:
    return runaway_in(experiment.design, experiment.quiet().golden()) is not None


def _out_of_reach(experiment: Experiment) -> list[str]:
    """The set-point, or else the load, if the output's limits cannot hold the plant there."""
    design, statics = experiment.design, Statics(experiment.design)
    y_unit, u_unit = design.reference.label, design.output.label
    low, high = reach_of(design)
    slack = Sensing.of(design)[-1].resolution
    if not low - slack <= experiment.setpoint <= high + slack:
        return [
            f"The set-point of {measure(experiment.setpoint, y_unit, '.5g')} is out of reach: "
            f"within the output's limits, the plant rests only from {low:.5g} to "
            f"{measure(high, y_unit, '.5g')}."
        ]
    rest = Rest.of(design, experiment.setpoint)
    limits = f"{statics.low:.4g} to {measure(statics.high, u_unit, '.4g')}"
    if not rest.exists:
        return [f"The loop has no rest at its set-point. The output's limits are {limits}."]
    needed, slack = rest.u - experiment.load, design.output.lsb
    if not rest.loops[-1].bound and not statics.low - slack <= needed <= statics.high + slack:
        return [
            f"The load is out of reach: it needs an output of {measure(needed, u_unit, '.4g')}, "
            f"and the limits are {limits}."
        ]
    return []


def margin_doubts(margins: Margins) -> list[str]:
    """Of a stable loop."""
    doubts = []
    if margins.peak_sensitivity > 2:
        doubts.append(
            f"The peak sensitivity is {margins.peak_sensitivity:.3g}. Above 2, a small change in "
            "the plant matters."
        )
    if margins.lower_gain_margin and margins.lower_gain_margin > 0.5:
        fall = 100 * (1 - margins.lower_gain_margin)
        doubts.append(f"The loop turns unstable if its gain falls by {fall:.2g} %.")
    return doubts


def response_doubts(simulation: Simulation) -> list[str]:
    """Of a loop that holds its plant."""
    experiment, metrics, ripple = simulation.experiment, simulation.metrics, simulation.ripple
    design, limits = experiment.design, Statics(experiment.design)
    resolution = Sensing.of(design)[-1].resolution
    doubts = _out_of_reach(experiment)
    if not Rest.of(design, experiment.start).exists:
        doubts.append("The loop has no rest at simulation.start, so it moves before the step.")
    if ripple and ripple.pwm_period and ripple.y > 2 * resolution:
        doubts.append(
            f"The PWM's period of {show(ripple.pwm_period, 's', 3)} moves y by "
            f"{measure(ripple.y, design.reference.label)} peak to peak. No tuning removes that. "
            "Raise board.pwm_rate, or put any filter after the pin into [plant]."
        )
    elif ripple and (share := ripple.u / (limits.high - limits.low)) > 0.1:
        doubts.append(
            f"Switching ({', '.join(ripple.causes)}) moves u by {100 * share:.3g} % of its range. "
            "Filter the measurement, or lower the gain at high frequency."
        )
    if cycle := metrics.limit_cycle:
        share = cycle.u / (limits.high - limits.low)
        # Any integrator hunts by about the least that its sensor shows.
        if cycle.y > 1.5 * resolution or share > 0.02:
            doubts.append(
                f"A limit cycle moves y by {cycle.y / design.reference.lsb:.3g} counts, and u by "
                f"{100 * share:.3g} % of its range."
            )
    if metrics.settling_time is None:
        doubts.append("The response does not settle within the simulation.")
    step = abs(experiment.setpoint - experiment.start)
    error = metrics.steady_state_error
    if abs(error) > max(resolution, 0.02 * step, ripple.wander if ripple else 0):
        cause = _shortfall(design, experiment.setpoint, error)
        if not cause and ripple and abs(error) < (ripple.pulse or 0):
            cause = "The sensor is read at one phase of the PWM's ripple, and not at its mean."
        doubts.append(f"The response ends short of the set-point. {cause}".rstrip())
    return doubts


def _shortfall(design: Design, setpoint: float, error: float) -> str:
    """What in the spec keeps y from the set-point, if anything does."""
    band = (design.outer or design).spec.integrator.band
    if band and abs(error) > band:
        return "The error is outside integrator.band, so nothing integrates it. Widen the band."
    bound = Rest.of(design, setpoint).loops[-1].bound
    where = "[outer]: " if design.outer else ""
    return where + _BOUNDS[bound] if bound in _BOUNDS else ""
