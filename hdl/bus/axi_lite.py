"""The registers on an AXI4-Lite bus."""

from types import SimpleNamespace

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from pidfpga.hdl.lib.ports import named_port
from pidfpga.model.registers.map import ADDRESS_BITS

from .signals import BUS, BYTE_ADDRESS_BITS, WORD_BITS, Bus

_OKAY = 0
_SLVERR = 2
_PREFIX = "s_axil_"
_SIGNALS = {
    "awaddr": In(ADDRESS_BITS + BYTE_ADDRESS_BITS),
    "awprot": In(3),
    "awvalid": In(1),
    "wdata": In(WORD_BITS),
    "wstrb": In(WORD_BITS // 8),
    "wvalid": In(1),
    "bready": In(1),
    "araddr": In(ADDRESS_BITS + BYTE_ADDRESS_BITS),
    "arprot": In(3),
    "arvalid": In(1),
    "rready": In(1),
    "awready": Out(1),
    "wready": Out(1),
    "bresp": Out(2),
    "bvalid": Out(1),
    "arready": Out(1),
    "rdata": Out(WORD_BITS),
    "rresp": Out(2),
    "rvalid": Out(1),
}


class AxiLite(wiring.Component):
    """A bridge from AXI4-Lite to the registers.

    It does one access at a time, and reads and writes take turns. An access is accepted one clock
    after it is offered, and answered three clocks after that. A refused one gets SLVERR.

    Attributes
    ----------
    s_axil_awaddr ... s_axil_rvalid
        A subordinate's signals, under AXI's own names, with 32 bits of data. `awprot` and `arprot`
        are ignored, and a write must strobe all four bytes.
    bus : Out(BUS)
    """

    bus: Bus

    def __init__(self) -> None:
        ports = {_PREFIX + name: member for name, member in _SIGNALS.items()}
        super().__init__(ports | {"bus": Out(BUS)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bus = self.bus
        axi = SimpleNamespace(**{name: named_port(self, _PREFIX + name) for name in _SIGNALS})
        busy = Signal()
        reading = axi.arvalid
        # `bus.write` still tells of the last access: after a write, a waiting read goes first.
        writing = axi.awvalid & axi.wvalid & ~(reading & bus.write)

        m.d.sync += bus.request.eq(0)
        with m.If(~busy & (reading | writing)):
            m.d.sync += [
                busy.eq(1),
                bus.request.eq(1),
                bus.write.eq(writing),
                bus.address.eq(Mux(writing, axi.awaddr, axi.araddr)[BYTE_ADDRESS_BITS:]),
                bus.data.eq(axi.wdata),
                bus.whole.eq(axi.wstrb.all()),
            ]
        # Ready comes a clock after valid, so that no input reaches an output without a register.
        m.d.comb += [
            axi.awready.eq(bus.request & bus.write),
            axi.wready.eq(bus.request & bus.write),
            axi.arready.eq(bus.request & ~bus.write),
        ]

        with m.If(bus.done):
            m.d.sync += [
                axi.bvalid.eq(bus.write),
                axi.rvalid.eq(~bus.write),
                axi.rdata.eq(bus.answer),
                axi.rresp.eq(Mux(bus.refused, _SLVERR, _OKAY)),
            ]
        m.d.comb += axi.bresp.eq(axi.rresp)
        with m.If((axi.bvalid & axi.bready) | (axi.rvalid & axi.rready)):
            m.d.sync += [busy.eq(0), axi.bvalid.eq(0), axi.rvalid.eq(0)]
        return m
