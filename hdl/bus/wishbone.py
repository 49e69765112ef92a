"""The registers on a Wishbone bus."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from pidfpga.model.registers.map import ADDRESS_BITS

from .signals import BUS, BYTE_ADDRESS_BITS, WORD_BITS, Bus


class Wishbone(wiring.Component):
    """A bridge from Wishbone B4, with classic cycles, to the registers.

    A cycle ends three clocks after its first.

    Attributes
    ----------
    wb_cyc_i, wb_stb_i, wb_we_i : In(1)
    wb_adr_i : In
        The address of a byte.
    wb_sel_i : In(4)
        A write must select all four bytes.
    wb_dat_i : In(32), wb_dat_o : Out(32)
    wb_ack_o, wb_err_o : Out(1)
        One of them ends each cycle: `wb_err_o` if the access was refused.
    bus : Out(BUS)
    """

    wb_cyc_i: Signal
    wb_stb_i: Signal
    wb_we_i: Signal
    wb_adr_i: Signal
    wb_sel_i: Signal
    wb_dat_i: Signal
    wb_dat_o: Signal
    wb_ack_o: Signal
    wb_err_o: Signal
    bus: Bus

    def __init__(self) -> None:
        super().__init__(
            {
                "wb_cyc_i": In(1),
                "wb_stb_i": In(1),
                "wb_we_i": In(1),
                "wb_adr_i": In(ADDRESS_BITS + BYTE_ADDRESS_BITS),
                "wb_sel_i": In(WORD_BITS // 8),
                "wb_dat_i": In(WORD_BITS),
                "wb_dat_o": Out(WORD_BITS),
                "wb_ack_o": Out(1),
                "wb_err_o": Out(1),
                "bus": Out(BUS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bus = self.bus
        asked = self.wb_cyc_i & self.wb_stb_i
        busy = Signal()
        # Low once the cycle has been given up. Its answer must then not end the next one.
        wanted = Signal()

        m.d.sync += bus.request.eq(asked & ~busy)
        with m.If(~busy):
            m.d.sync += [
                busy.eq(asked),
                wanted.eq(1),
                bus.address.eq(self.wb_adr_i[BYTE_ADDRESS_BITS:]),
                bus.write.eq(self.wb_we_i),
                bus.data.eq(self.wb_dat_i),
                bus.whole.eq(self.wb_sel_i.all()),
            ]
        with m.Else():
            m.d.sync += [busy.eq(~bus.done), wanted.eq(wanted & asked)]

        ending = bus.done & wanted & asked
        m.d.comb += [
            self.wb_ack_o.eq(ending & ~bus.refused),
            self.wb_err_o.eq(ending & bus.refused),
            self.wb_dat_o.eq(bus.answer),
        ]
        return m
