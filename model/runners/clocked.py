"""The golden model at the core's ports, clock by clock."""

from collections import deque
from collections.abc import Iterator, Mapping

from pidfpga.model.blocks.chain import Chain
from pidfpga.model.blocks.inputs import Averager
from pidfpga.model.design.design import Design, enclosures_of
from pidfpga.model.fixed.rounding import WHOLE

_NEVER = 1 << 62


class ClockedModel:
    """Gives every output of the core after each clock edge. `taken` says that it took a sample."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._tunings = [design.on_channel(n).coefficients for n in range(design.channels)]
        self._chains = [Chain(each, WHOLE) for each in enclosures_of(design)]
        self._sticky = "sticky_flags" in design.config.features
        self._clock = 0
        self._reset()

    def _reset(self) -> None:
        config, lead = self._design.config, self._design.schedule.lead
        for chain, tuning in zip(self._chains, self._tunings, strict=True):
            chain.retune(tuning)
            chain.reset()
        self._averager, self.taken = Averager(self._design.sampling.readings), False
        self._ready_at = self._clock + lead
        self._channel_ready_at = [0] * len(self._chains)
        self._recent: deque[Mapping[str, int]] = deque(maxlen=lead + 1)
        self._in_flight: deque[tuple[int, Mapping[str, int]]] = deque()
        self._outputs = dict.fromkeys(config.outputs, 0) | {"u": config.initial_output}

    def tick(self, ports: Mapping[str, int]) -> dict[str, int]:
        """The outputs after an edge with these inputs.

        A port left out is 0 or, for a coefficient, has the spec's value.
        """
        if ports.get("rst"):
            self._clock += 1
            self._reset()
            return dict(self._outputs)
        schedule, outputs, in_flight = self._design.schedule, self._outputs, self._in_flight
        if self._sticky:
            events = {
                "seen_low": outputs["valid"] & outputs["at_low"],
                "seen_high": outputs["valid"] & outputs["at_high"],
                "seen_overrun": outputs["overrun"],
            }
            for name, event in events.items():
                outputs[name] = event | (0 if ports.get("clear_flags") else outputs[name])

        self._recent.append(dict(ports) if schedule.lead else ports)
        if ports.get("write") and (written := ports.get("write_channel", 0)) < len(self._chains):
            self._chains[written].retune(self._coefficients(ports))
        strobe = bool(ports.get("ce"))
        if strobe and self._design.sampling.readings > 1:
            mean = self._averager.add(ports.get("y", 0))
            strobe, ports = mean is not None, {**ports, "y": mean}
        channel = ports.get("channel", 0)
        self.taken = taken = strobe and self._clock >= self._due(channel)
        if taken:
            self._ready_at = self._clock + schedule.interval
            self._channel_ready_at[channel] = self._clock + schedule.repeat
            in_flight.append((self._clock + schedule.latency - 1, self._sample(ports)))
        outputs["valid"] = int(bool(in_flight) and in_flight[0][0] == self._clock)
        if outputs["valid"]:
            outputs.update(in_flight.popleft()[1])
        outputs["overrun"] = int(strobe and not taken)
        self._clock += 1
        return dict(outputs)

    def hold(self, ports: Mapping[str, int], clocks: int) -> Iterator[tuple[int, ...]]:
        """As `clocks` ticks with the same inputs, but quick where nothing happens.

        Gives runs: a count of clocks, then the outputs that hold for them.
        """
        end, before, alike = self._clock + clocks, None, 0
        while self._clock < end:
            outputs = self.tick(ports)
            alike = alike + 1 if outputs == before and not outputs["valid"] else 0
            before, skipped = outputs, 0
            # By now the flags and the early coefficients have seen these inputs alone.
            steady = alike > self._design.schedule.lead and not ports.get("rst")
            if steady and outputs["overrun"] == bool(ports.get("ce")):
                due = self._in_flight[0][0] if self._in_flight else end
                ready = self._due(ports.get("channel", 0)) if ports.get("ce") else end
                skipped = max(0, min(end, due, ready) - self._clock)
                self._clock += skipped
            yield (1 + skipped, *outputs.values())

    def _due(self, channel: int) -> int:
        """The first clock at which a sample of `channel` would be taken."""
        exists = channel < len(self._chains)
        return max(self._ready_at, self._channel_ready_at[channel]) if exists else _NEVER

    def _coefficients(self, ports: Mapping[str, int]) -> dict[str, int]:
        given, on_ports = self._design.coefficients.items(), self._design.config.ports
        return {name: ports.get(name, n) if name in on_ports else n for name, n in given}

    def _sample(self, ports: Mapping[str, int]) -> dict[str, int]:
        """The outputs that come with this sample's `valid`."""
        config, channel = self._design.config, ports.get("channel", 0)
        chain, several = self._chains[channel], len(self._chains) > 1
        if config.ports and not several:
            chain.retune(self._coefficients(self._recent[0]))
        if ports.get("restart"):
            chain.reset()
        chain.take({name: ports.get(name, 0) for name in config.inputs})
        outputs = {name: int(value) for name, value in chain.outputs.items()}
        return outputs | {"u_channel": channel} if several else outputs
