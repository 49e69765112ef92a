"""Samples over AXI4-Stream."""

import math
from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out

from pidfpga.hdl.lib.arithmetic import extended

#: The ports of a controller that the stream takes over.
SAMPLE_PORTS = ("ce", "r", "y", "u", "valid", "at_low", "at_high")


def _lane(bits: int) -> int:
    return 8 * math.ceil(bits / 8)


class Stream(wiring.Component):
    """One beat in gives one beat out, and a stall on either side loses none.

    `s_axis_tdata` has y and then r, each in whole bytes whose spare bits are ignored.
    `m_axis_tdata` has u, sign-extended, and `m_axis_tuser` has at_low and at_high.
    """

    s_axis_tdata: Signal
    s_axis_tvalid: Signal
    s_axis_tready: Signal
    m_axis_tdata: Signal
    m_axis_tuser: Signal
    m_axis_tvalid: Signal
    m_axis_tready: Signal

    def __init__(self, controller: Any) -> None:
        self._controller = controller
        ports = {
            "s_axis_tdata": In(_lane(len(controller.y)) + _lane(len(controller.r))),
            "s_axis_tvalid": In(1),
        }
        ports |= {"s_axis_tready": Out(1), "m_axis_tdata": Out(_lane(len(controller.u)))}
        ports |= {"m_axis_tuser": Out(2), "m_axis_tvalid": Out(1), "m_axis_tready": In(1)}
        super().__init__(ports)

    def elaborate(self, platform: object) -> Module:
        m, core = Module(), self._controller
        schedule, lane = core.design.schedule, _lane(len(core.y))
        # A core cannot stall, so a sample goes in only if all those on their way have room.
        on_their_way = math.ceil(schedule.latency / schedule.interval) + 1
        queue: Any = fifo.SyncFIFO(width=len(core.u) + 2, depth=on_their_way + 2)
        m.submodules.queue = queue
        m.d.comb += [
            self.s_axis_tready.eq(core.ready & (queue.level <= 2)),
            core.ce.eq(self.s_axis_tvalid & self.s_axis_tready),
            core.y.eq(self.s_axis_tdata[:lane]),
            core.r.eq(self.s_axis_tdata[lane:]),
            queue.w_data.eq(Cat(core.at_low, core.at_high, core.u)),
            queue.w_en.eq(core.valid),
            self.m_axis_tuser.eq(queue.r_data[:2]),
            self.m_axis_tdata.eq(extended(queue.r_data[2:].as_signed(), len(self.m_axis_tdata))),
            self.m_axis_tvalid.eq(queue.r_rdy),
            queue.r_en.eq(self.m_axis_tready),
        ]
        return m
