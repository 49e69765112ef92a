"""The ports of a PID core, and the logic that drives them."""

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from pidfpga.hdl.lib.ports import named_port, port, shape_of
from pidfpga.model import Design
from pidfpga.model.core.widths import widths

from .datapath import Datapath
from .integrator import Integrator
from .limiter import Limited, limit
from .probe import Probe
from .staging import Staged


class Core(wiring.Component):
    """What every architecture has in common. docs/core.md describes the ports in full.

    Every input, run-time coefficients included, is taken at the edge where `ce` is high.
    Only `low_latency` takes its coefficients earlier, by `Schedule.lead` clocks.

    Attributes
    ----------
    ce : In(1)
        The sample strobe. Reset wins over it.
    r, y : In(signed)
        Set-point and measurement.
    u : Out(signed)
        The output. It holds between samples.
    valid : Out(1)
        High for one clock with each new `u`.
    at_low, at_high : Out(1)
        Whether the sum behind this `u` reached that limit.
    overrun : Out(1)
        High for one clock after a strobe that came too soon, and was ignored.
    """

    ce: Signal
    r: Signal
    y: Signal
    u: Signal
    valid: Signal
    at_low: Signal
    at_high: Signal
    overrun: Signal

    def __init__(self, design: Design, probe: Probe | None = None) -> None:
        self.design, self._probe = design, probe or Probe()
        self.config = config = design.config
        ports = {"ce": In(1)} | {name: In(shape_of(form)) for name, form in config.inputs.items()}
        for name in config.ports:
            ports[name] = port(In, shape_of(config.formats[name]), design.coefficients[name])
        if "sticky_flags" in config.features:
            ports["clear_flags"] = In(1)
        if config.ports and design.channels > 1:
            ports |= {"write": In(1), "write_channel": In(shape_of(config.inputs["channel"]))}
        ports |= dict.fromkeys(config.outputs, Out(1))
        ports |= {name: Out(shape_of(form)) for name, form in config.added_outputs.items()}
        ports["u"] = port(Out, signed(config.output_bits), config.initial_output)
        super().__init__(ports)
        self._busy = Signal(range(max(2, self.interval)), name="busy")
        # Not ports, but there for the logic around a core: whether a strobe would be taken,
        # whether one is, and I.
        self.ready, self.taken = (
            Signal(name="ready", init=not design.schedule.lead),
            Signal(name="taken"),
        )
        finer = config.integral_fraction - config.sum_fraction
        shape = shape_of(widths(design.core.config).integral)
        self.integral = Signal(shape, name="integral", init=config.initial_integral << finer)
        #: Filled before elaboration: strobes between samples, each with a value that it puts in
        #: I; and signals that are to show the latest `d` and `v`.
        self.overwrites: list[tuple[Value, Value]] = []
        self.shown: dict[str, Signal] = {}

    @property
    def latency(self) -> int:
        """Clock edges from the one that takes a sample to the one that gives u, both included."""
        return self.design.schedule.latency

    @property
    def interval(self) -> int:
        """The fewest clocks from one sample to the next."""
        return self.design.schedule.interval

    def _take_strobe(self, m: Module, ce: Value, free: Value | None = None) -> Value:
        """High when a sample is taken; also drives the flags that report on strobes and rails.

        A strobe is refused while `free` is low, too.
        """
        taken, busy, lead = self.taken, self._busy, self.design.schedule.lead
        ready, wanted = self.ready, ce if free is None else ce & free
        if self.interval > 1:
            # A register, and not a test of the count: `taken` enables every input's register.
            waking = Signal(lead + 1, init=lead > 0)
            m.d.sync += waking.eq(waking << 1)
            m.d.sync += ready.eq((ready & ~wanted) | (busy == 1) | waking[lead - 1])
            self._probe.watch(ready=ready, busy=busy, waking=waking)
            with m.If(ready | waking[:lead].any()):
                m.d.sync += busy.eq(Mux(taken, self.interval - 1, 0))
            with m.Else():
                m.d.sync += busy.eq(busy - 1)
        m.d.comb += taken.eq(wanted & ready)
        m.d.sync += self.overrun.eq(ce & ~(ready if free is None else taken))
        if "sticky_flags" in self.config.features:
            events = {
                "seen_low": self.valid & self.at_low,
                "seen_high": self.valid & self.at_high,
                "seen_overrun": self.overrun,
            }
            for name, event in events.items():
                seen = self._port(name)
                m.d.sync += seen.eq(event | (seen & ~self._port("clear_flags")))
        return taken

    def _total(self, path: Datapath, direct: Staged, integrator: Integrator | None) -> Value:
        """The sum v, which holds until the next sample's."""
        m, point, edge = path.m, self.config.sum_fraction, path.schedule.total
        value = path.read(direct, edge)
        if integrator:
            value = path.add(value, integrator.term())
        if "manual" in self.config.features:
            u_manual = path.given("u_manual", edge).shift_left(point)
            value = Mux(path.given("manual", edge), u_manual, value)
        # The limiter subtracts v, and an iCE40 would spend a LUT on inverting each bit.
        inverse = Signal(shape_of(path.widths.total), name="total_inverted", reset_less=True)
        path.probe.fits("total", value, inverse.shape(), edge)
        with m.If(path.strobe(edge)):
            m.d.sync += inverse.eq(~value)
        return (~inverse).as_signed()

    def _limited(self, path: Datapath, total: Value) -> Limited:
        low, high = path.given("u_min", self.latency), path.given("u_max", self.latency)
        return limit(path, total, low, high)

    def _drive_output(self, path: Datapath, limited: Limited) -> None:
        m = path.m
        m.d.sync += self.valid.eq(path.strobe(self.latency))
        with m.If(path.strobe(self.latency)):
            m.d.sync += self.u.eq(limited.u)
            m.d.sync += [self.at_low.eq(limited.at_low), self.at_high.eq(limited.at_high)]

    def _serve_blocks(self, m: Module, **values: Value) -> None:
        for due, value in self.overwrites:
            with m.If(due):
                m.d.sync += self.integral.eq(value)
        m.d.comb += [signal.eq(values[name]) for name, signal in self.shown.items()]

    def _sampled(self) -> dict[str, Value]:
        """The ports that are taken with a sample."""
        return {name: self._port(name) for name in (*self.config.inputs, *self.config.ports)}

    def _port(self, name: str) -> Signal:
        return named_port(self, name)
