"""Functional coverage: what the stimulus reached, of all that this core can do."""

from collections import Counter
from collections.abc import Mapping
from itertools import product

from pidfpga.model import ClockedModel, Design
from pidfpga.model.core.recurrence import Terms

from .directed import corners, direct_sum, phases_of
from .seeded import operands_of, switches_of

#: A group, and a place in it.
Bin = tuple[str, str]


class CoveredModel(ClockedModel):
    """The golden model, counting in `hits` what its inputs make it do.

    `watched` are further outputs: values of the chain from before the latest sample.
    """

    def __init__(self, design: Design, watched: tuple[str, ...] = ()) -> None:
        self._watched = watched
        super().__init__(design)
        self.hits: Counter[Bin] = Counter()
        self.samples = self.resets = 0
        self._switches, self._phases = switches_of(design), phases_of(design)
        self._ends = {
            name: {form.lowest: f"{name} lowest", form.highest: f"{name} highest"}
            for name, form in operands_of(design).items()
        }
        self._before: Mapping[str, int] = {}
        self._strobed_at: int | None = None

    def _reset(self) -> None:
        super()._reset()
        self._outputs |= dict.fromkeys(self._watched, 0)

    def tick(self, ports: Mapping[str, int]) -> dict[str, int]:
        if ports is not self._before:
            if self._strobed_at is not None and self._clock - self._strobed_at in self._phases:
                for event in self._events(ports):
                    self.hits["phases", f"{event} at {self._clock - self._strobed_at}"] += 1
            if ports.get("rst"):
                self._strobed_at, self.resets = None, self.resets + 1
            if ports.get("load"):
                self._chains[0].core.integral = ports["loaded"]
            self._before = ports
        return super().tick(ports)

    def _events(self, ports: Mapping[str, int]) -> list[str]:
        before = self._before
        events = [name for name in ("rst", "ce") if ports.get(name)]
        for name in self._switches:
            if ports.get(name, 0) != before.get(name, 0):
                events.append(f"{name} {'rises' if ports.get(name) else 'falls'}")
        if any(ports.get(name) != before.get(name) for name in self._design.config.ports):
            events.append("retuning")
        return events

    def _sample(self, ports: Mapping[str, int]) -> dict[str, int]:
        self._outputs.update({name: self._chains[0].watched[name] for name in self._watched})
        result, hits = super()._sample(ports), self.hits
        self.samples += 1
        self._strobed_at = self._clock
        for name, ends in self._ends.items():
            if end := ends.get(ports.get(name, 1 << 99)):
                hits["operands", end] += 1
        error = ports.get("r", 0) - ports.get("y", 0)
        if abs(error) == (1 << self._design.config.input_bits) - 1:
            hits["operands", "e highest" if error > 0 else "e lowest"] += 1
        modes = [name for name in self._switches if ports.get(name)]
        for mode in modes:
            hits["modes", mode] += 1
        rail = "high" if result["at_high"] else "low" if result["at_low"] else "neither"
        if "manual" not in modes:
            hits["rails", rail] += 1
        if "u_channel" in result:
            hits["channels", str(result["u_channel"])] += 1
        core = self._chains[0].core
        k = core.terms
        if self._design.core is self._design and set(modes) <= {"clear_flags"} and k.ki * error:
            hits["anti-windup", f"step {'up' if k.ki * error > 0 else 'down'} at {rail}"] += 1
            if core.integral in (k.i_min, k.i_max):
                end = "maximum" if core.integral == k.i_max else "minimum"
                hits["anti-windup", f"I at its {end}"] += 1
        return result

    @property
    def cases(self) -> dict[str, dict[str, int]]:
        """How often each block met each of its cases."""
        hits, blocks = self._chains[0].hits, self._design.blocks
        return {b.title: {case: hits[b.title, case] for case in b.cases} for b in blocks if b.cases}


def reachable(design: Design, *, loads: bool) -> list[Bin]:
    """The bins that some input must fill. They are worked out from the spec, not the stimulus.

    Without `loads`, those that may need a wound integrator are left out. So are the cases of
    blocks, some of which lie hours into a run.
    """
    config = design.config
    events = ["rst", "ce", *["retuning"] * bool(config.ports)]
    events += [f"{name} {way}" for name in switches_of(design) for way in ("rises", "falls")]
    bins = [("phases", f"{event} at {n}") for event in events for n in phases_of(design)]
    ends = product([*operands_of(design), *["e"] * (not design.outer)], ("lowest", "highest"))
    bins += [("operands", f"{name} {end}") for name, end in ends]
    bins += [("modes", name) for name in switches_of(design) if name in config.inputs]
    if design.core is not design:
        # The rails and the anti-windup are the bare core's, which has a run of its own.
        return bins + [("channels", str(n)) for n in range(design.channels) if design.channels > 1]

    k = Terms.of(config, design.coefficients)
    free = loads and config.has("ki") and not config.has("i_min")
    lowest, highest = (k.i_min >> k.finer, k.i_max >> k.finer)
    if not (loads and config.has("i_min")):
        lowest = highest = config.initial_integral
    rails = ["high", "low"] * free
    for after, before in product(corners(design), repeat=2):
        # The integrator's steps since it was last known may hinder.
        steps = [k.ki * (ports["r"] - ports["y"]) >> k.finer for ports in (after, before)]
        steps, direct = (
            steps[: 1 if loads and config.has("i_min") else 2],
            direct_sum(k, after, before),
        )
        rails += ["high"] * (direct + highest + sum(min(0, step) for step in steps) >= k.high)
        rails += ["low"] * (direct + lowest + sum(max(0, step + 1) for step in steps) <= k.low)
    between = k.low < k.bias + config.initial_integral < k.high
    rails += ["neither"] * (free or between)
    bins += [("rails", rail) for rail in dict.fromkeys(rails)]
    if loads and k.ki:
        if free:
            ways = product(("up", "down"), ("high", "low"))
            bins += [("anti-windup", f"step {way} at {rail}") for way, rail in ways]
        if config.anti_windup != "conditional" and not config.has("kb"):
            bins += [("anti-windup", f"I at its {end}") for end in ("minimum", "maximum")]
    return bins
