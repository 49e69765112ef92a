"""The golden model at the core's ports, clock by clock."""

from collections import deque
from collections.abc import Iterator, Mapping

from pidfpga.model.blocks.chain import Chain
from pidfpga.model.blocks.inputs import Averager
from pidfpga.model.design.design import Design, enclosures_of
from pidfpga.model.fixed.rounding import WHOLE

# A clock that is never reached.
_NEVER = 1 << 62


class ClockedModel:
    """The golden model with the gateware's timing: it gives every output after each clock edge.

    Attributes
    ----------
    taken
        Whether the latest edge took a sample.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        self._tunings = [design.on_channel(n).coefficients for n in range(design.channels)]
        self._chains = [Chain(each, WHOLE) for each in enclosures_of(design)]
        self._sticky = "sticky_flags" in design.config.features
        self._clock = 0
        self._reset()

    def _reset(self) -> None:
        config = self._design.config
        lead = self._design.schedule.lead
        for chain, tuning in zip(self._chains, self._tunings, strict=True):
            chain.retune(tuning)
            chain.reset()
        self._averager = Averager(self._design.sampling.readings)
        self.taken = False
        # The first clocks at which any sample, and one of each channel, can be taken.
        self._ready_at = self._clock + lead
        self._channel_ready_at = [0] * len(self._chains)
        # The inputs of the last clocks. A sample gets the coefficients of `lead` clocks before it.
        self._recent: deque[Mapping[str, int]] = deque(maxlen=lead + 1)
        # For each sample at work, the clock of its `valid` and its outputs.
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
        schedule = self._design.schedule
        outputs = self._outputs
        in_flight = self._in_flight
        if self._sticky:
            self._update_sticky_flags(clear=bool(ports.get("clear_flags")))

        # Coefficients. The caller may change `ports` later, so what must last is copied.
        self._recent.append(dict(ports) if schedule.lead else ports)
        if ports.get("write") and (written := ports.get("write_channel", 0)) < len(self._chains):
            self._chains[written].retune(self._coefficients(ports))

        # A sample goes in. With averaging, only the last reading's strobe counts.
        strobe = bool(ports.get("ce"))
        if strobe and self._design.sampling.readings > 1:
            mean = self._averager.add(ports.get("y", 0))
            strobe = mean is not None
            ports = {**ports, "y": mean}
        channel = ports.get("channel", 0)
        self.taken = strobe and self._clock >= self._due(channel)
        if self.taken:
            self._ready_at = self._clock + schedule.interval
            self._channel_ready_at[channel] = self._clock + schedule.repeat
            in_flight.append((self._clock + schedule.latency - 1, self._sample(ports)))
        outputs["overrun"] = int(strobe and not self.taken)

        # A result comes out.
        if in_flight and in_flight[0][0] == self._clock:
            outputs["valid"] = 1
            outputs.update(in_flight.popleft()[1])
        else:
            outputs["valid"] = 0
        self._clock += 1
        return dict(outputs)

    def hold(self, ports: Mapping[str, int], clocks: int) -> Iterator[tuple[int, ...]]:
        """Run `clocks` ticks with the same inputs, and skip those in which nothing happens.

        Gives runs: a count of clocks, then the outputs that hold for them.
        """
        end = self._clock + clocks
        before = None
        unchanged = 0  # ticks in a row that left the outputs as they were
        while self._clock < end:
            outputs = self.tick(ports)
            unchanged = unchanged + 1 if outputs == before and not outputs["valid"] else 0
            before = outputs
            skipped = 0
            # By now the flags and the early coefficients have seen these inputs alone.
            steady = unchanged > self._design.schedule.lead and not ports.get("rst")
            # Either there is no strobe, or each one is being refused.
            if steady and outputs["overrun"] == bool(ports.get("ce")):
                next_result = self._in_flight[0][0] if self._in_flight else end
                next_sample = self._due(ports.get("channel", 0)) if ports.get("ce") else end
                skipped = max(0, min(end, next_result, next_sample) - self._clock)
                self._clock += skipped
            yield (1 + skipped, *outputs.values())

    def _update_sticky_flags(self, *, clear: bool) -> None:
        """Note the events that the last edge's outputs show. An event wins over `clear`."""
        outputs = self._outputs
        events = {
            "seen_low": outputs["valid"] & outputs["at_low"],
            "seen_high": outputs["valid"] & outputs["at_high"],
            "seen_overrun": outputs["overrun"],
        }
        for name, event in events.items():
            outputs[name] = event if clear else event | outputs[name]

    def _due(self, channel: int) -> int:
        """The first clock at which a sample of `channel` would be taken."""
        exists = channel < len(self._chains)
        return max(self._ready_at, self._channel_ready_at[channel]) if exists else _NEVER

    def _coefficients(self, ports: Mapping[str, int]) -> dict[str, int]:
        """The spec's coefficients, with those that have a port taken from `ports`."""
        on_ports = self._design.config.ports
        return {
            name: ports.get(name, built) if name in on_ports else built
            for name, built in self._design.coefficients.items()
        }

    def _sample(self, ports: Mapping[str, int]) -> dict[str, int]:
        """Run one sample, and give the outputs that will come with its `valid`."""
        config = self._design.config
        channel = ports.get("channel", 0)
        chain = self._chains[channel]
        several = len(self._chains) > 1
        if config.ports and not several:  # channels get their coefficients by `write`
            chain.retune(self._coefficients(self._recent[0]))
        if ports.get("restart"):
            chain.reset()
        chain.take({name: ports.get(name, 0) for name in config.inputs})
        outputs = {name: int(value) for name, value in chain.outputs.items()}
        return outputs | {"u_channel": channel} if several else outputs
