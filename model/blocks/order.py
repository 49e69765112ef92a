"""Which blocks a spec switches on, and their order."""

from typing import TYPE_CHECKING

from .block import Block, most_fed
from .cascade import Cascade
from .gain_schedule import Scheduler
from .inputs import Average, Lowpass, Median, Ramp
from .integral import Band, Freeze, Leak, PlantModel, Simpson
from .outputs import Deadband, Slew
from .relay import Relay
from .terms import Difference, Feedforward

if TYPE_CHECKING:
    from pidfpga.model.design.design import Design


def blocks_of(design: "Design") -> tuple[Block, ...]:
    """In the order in which each phase runs them. `design` has the configuration of one core."""
    spec, blocks = design.spec, list[Block]()
    ramp = Ramp(design) if spec.setpoint.rate or spec.setpoint.time_constant else None
    longer = spec.derivative.difference != "two_point" and design.config.has("kd")
    difference = Difference(design) if longer else None

    def add(*choices: tuple[type[Block], object]) -> None:
        blocks.extend(kind(design) for kind, wanted in choices if wanted)

    add(
        (Average, spec.measurement.average > 1),
        (Median, spec.measurement.median > 1),
        (Lowpass, spec.measurement.time_constant),
        (Freeze, spec.integrator.freeze),
        (Relay, spec.autotune),
        (Cascade, spec.outer),
    )
    blocks += [ramp] if ramp else []
    if any(value is not None for value in spec.feedforward.given().values()):
        blocks.append(Feedforward(design, ramp))
    blocks += [Scheduler(design, difference)] if spec.schedule else []
    add((Band, spec.integrator.band))
    if spec.integrator.model_gain:
        blocks.append(PlantModel(design, most_fed(design.config, blocks)))
    blocks += [difference] if difference else []
    add(
        (Simpson, spec.integrator.rule == "simpson"),
        (Leak, spec.integrator.leak),
        (Deadband, spec.output.deadband),
        (Slew, spec.output.slew_rate),
    )
    return tuple(blocks)
