"""How blocks or channels and a core fit together: their ports, and their clocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from pidfpga.common.errors import InputError
from pidfpga.model.blocks import PHASES, TERM_FRACTION, Block, blocks_of
from pidfpga.model.blocks.block import most_fed
from pidfpga.model.blocks.cascade import OUTER
from pidfpga.model.blocks.gain_schedule import of_row
from pidfpga.model.blocks.terms import Difference
from pidfpga.model.core.config import GAINS, Coefficients, CoreConfig, Handover
from pidfpga.model.core.schedule import Architecture, Schedule, plan
from pidfpga.model.core.widths import widths
from pidfpga.model.fixed.format import FLAG, Format
from pidfpga.model.spec.reader import parse_spec
from pidfpga.model.spec.sections import LoopSpec

if TYPE_CHECKING:
    from .design import Design

#: Clocks in which a channel's coefficients are fetched, ahead of the core.
FETCH_CLOCKS = 2
# Edges from a state's fetch to the one that first reads it, and from its update to its store.
_STATE_CLOCKS = 4


class Enclosure(NamedTuple):
    """The bare core within, and the configuration and schedule that are seen from outside."""

    core: "Design"
    config: CoreConfig
    schedule: Schedule


@dataclass(frozen=True)
class Multiplier:
    """The one that all blocks share. A serial one takes a clock for each bit of the factor."""

    serial: bool
    factor_bits: int

    @classmethod
    def of(cls, blocks: Sequence[Block], architecture: Architecture) -> "Multiplier":
        factors = (
            form for block in blocks for cost in block.cost.values() for form in cost.factors
        )
        return cls(
            architecture == "serial",
            max((form.bits + (not form.signed) for form in factors), default=0),
        )

    @property
    def clocks(self) -> int:
        return 1 + (self.factor_bits if self.serial else 1)


def _bare(design: "Design", config: CoreConfig, varied: Sequence[str]) -> "Design":
    """The coefficients in `varied` are changed by what is around the core."""
    ports = tuple(name for name in config.formats if name in (*config.ports, *varied))
    config = replace(config, ports=ports, features=config.features - {"sticky_flags"})
    own = Coefficients({name: design.coefficients[name] for name in config.formats})
    return design.reshaped(config, own, plan(config, design.schedule.architecture))


def _driven(config: CoreConfig, blocks: Sequence[Block]) -> CoreConfig:
    """With the inputs that the blocks drive, and without a derivative that one takes over."""
    bits = Format.holding(most_fed(config, blocks)).bits
    features = config.features.union(*(block.drives for block in blocks))
    config = replace(config, features=features if config.has("ki") else features - {"hold"})
    if any(block.reach for block in blocks):
        config = replace(config, feedforward_bits=bits, feedforward_fraction=TERM_FRACTION)
    if any(isinstance(block, Difference) for block in blocks):
        kept = {
            name: form for name, form in config.formats.items() if name not in ("kd", "alpha", "c")
        }
        config = replace(config, formats=kept, c=0, operand_fraction=0)
    handover = replace(
        config.handover,
        shift_bits=config.handover.shift_bits if config.has("ki") else 0,
        reprimes=config.handover.reprimes and config.has("c"),
    )
    return replace(config, handover=handover)


def handover_of(design: "Design") -> Handover:
    """What this loop needs, beyond a manual sample, to take new gains with no stale state."""
    config, core, fed = design.config, design.core.config, design.spec.feedforward
    # Where r does not reach the sum, that is never far past a rail, and tracking is right.
    keeps = config.has("ki") and (config.b != 0 or "ff" in core.inputs)
    # I carries the part of Kp r that P leaves out, less what feed-forward gives. So does m.
    weighted = keeps and config.has("kp") and config.b != 1
    offset = (fed.bias is not None or fed.setpoint) and (keeps or design.spec.integrator.model_gain)
    # The shift is the difference of two such sums, in whole counts.
    direct = widths(core).direct
    shift_bits = direct.bits - direct.fraction + 1 if weighted or offset else 0
    return Handover(keeps, shift_bits, reprimes=config.has("c") or config.has(OUTER + "c"))


def hands_over(design: "Design") -> bool:
    """Whether this loop, `with_handover`, has any state that new gains would leave stale."""
    own = design.integrates or bool(design.config.handover.inputs)
    return own or (design.outer is not None and hands_over(design.outer))


def watched(design: "Design") -> dict[str, Format]:
    """What blocks work out in finer steps than u shows, for a bench to look at directly."""
    config = design.core.config
    found = {"last_integral": widths(config).integral} if config.has("ki") else {}
    found |= {"last_ff": config.inputs["ff"]} if config.feedforward_fraction else {}
    return found if design.blocks else {}


def with_blocks(design: "Design", blocks: Sequence[Block], *, retunes: bool) -> Enclosure:
    """If it `retunes`, the input `retuned` tells the blocks that a manual sample is a handover."""
    config, outer = design.config, design.outer
    core = _bare(
        design, _driven(config, blocks), [name for block in blocks for name in block.varies]
    )
    formats = {name: each.form for block in blocks for name, each in block.settings.items()}
    for row in range(1, len(design.rows)):
        formats |= {of_row(name, row): config.formats[name] for name in filter(config.has, GAINS)}
    ports = list(formats) if config.ports else []
    if outer:
        formats |= {OUTER + name: form for name, form in outer.config.formats.items()}
        ports += [OUTER + name for name in outer.config.ports]
    inputs = {name: form for block in blocks for name, form in block.inputs.items()}
    if retunes:
        inputs["retuned"] = FLAG
    config = replace(
        config,
        formats={**config.formats, **formats},
        ports=(*config.ports, *ports),
        added_inputs=inputs,
        added_outputs={name: form for block in blocks for name, form in block.outputs.items()},
    )
    return Enclosure(
        core, config, _in_turn(core.schedule, blocks, outer.schedule.span if outer else 1)
    )


def _in_turn(core: Schedule, blocks: Sequence[Block], least: int) -> Schedule:
    """One sample at a time. Edge 1 takes it, and each step of a block has the next edge."""
    product = Multiplier.of(blocks, core.architecture).clocks
    before, after, later = (
        sum(block.cost[phase].clocks(product) for block in blocks) for phase in PHASES
    )
    ahead = 1 + before + core.lead
    latency = ahead + core.latency + after + 1
    interval = max(least, max(latency, ahead + core.span) + later)
    return Schedule(core.architecture, 0, 0, 0, latency, latency, interval)


def with_channels(design: "Design", tunings: Sequence[Coefficients]) -> Enclosure:
    """A channel can be sampled again once its output is out, and its state stored."""
    architecture, blocks = design.schedule.architecture, blocks_of(design)
    if blocks or architecture != "pipelined":
        what = f"the {blocks[0].title}" if blocks else f'architecture = "{architecture}"'
        raise InputError(
            f"hardware.channels = {design.channels} shares one plain pipelined core, and "
            f"cannot have {what}. Remove that, or build a core for each loop."
        )
    varied = [
        name for name, n in design.coefficients.items() if any(each[name] != n for each in tunings)
    ]
    core, number = _bare(design, design.config, varied), Format.counting(design.channels - 1)
    config = replace(
        design.config,
        added_inputs={"channel": number, "restart": FLAG},
        added_outputs={"u_channel": number},
    )
    own, latency = core.schedule, FETCH_CLOCKS + core.schedule.latency
    repeat = max(latency, max(0, own.update - own.total) + _STATE_CLOCKS)
    return Enclosure(core, config, replace(own, latency=latency, update=latency, repeat=repeat))


def outer_design(design: "Design", architecture: Architecture) -> "Design | None":
    """A cascade's outer loop is a design of its own, whose output is the inner r."""
    spec, given, sampling = design.spec, design.spec.outer, design.sampling
    if given is None:
        return None
    sections: dict[str, Any] = {
        key: each for key, each in given.given().items() if key in LoopSpec.model_fields
    }
    sections["timing"] = {
        "clock": sampling.clock,
        "Ts": sampling.Ts * given.ratio,
        "strobe": "external",
    }
    sections["output"] = spec.input.merged({"limits": given.limits})
    sections["hardware"] = {
        "architecture": architecture,
        "coefficients": spec.hardware.coefficients.replace("registers", "ports"),
        "coefficient_bits": spec.hardware.coefficient_bits,
    }
    if spec.ranges.Ts:
        sections["ranges"] = given.ranges.merged(
            {"Ts": [Ts * given.ratio for Ts in spec.ranges.Ts]}
        )
    try:
        outer = type(design)(parse_spec(sections))
    except InputError as error:
        message = str(error).replace("output.limits", "outer.limits")
        raise InputError(f"[outer]: {message}") from None
    if outer.config.has("ki") or given.integrator.model_gain:
        return outer.replace(hardware={"features": ["hold", "manual"]})
    if given.setpoint.follow_in_manual:
        return outer.replace(hardware={"features": ["manual"]})
    return outer
