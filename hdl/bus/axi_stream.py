"""Samples over AXI4-Stream."""

import math
from typing import Any

from amaranth import Cat, Module, Shape, Signal
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out

from pidfpga.hdl.lib.arithmetic import extended
from pidfpga.model.core.schedule import Schedule

#: The ports of a controller that the stream takes over.
SAMPLE_PORTS = ("ce", "r", "y", "u", "valid", "at_low", "at_high", "ready")
_FLAG_BITS = 2
# A sample goes in while at most this many outputs wait.
_MOST_WAITING = 2


def _lane_bits(member: wiring.Member) -> int:
    """The bits of the whole bytes that a port takes up in a beat."""
    return 8 * math.ceil(Shape.cast(member.shape).width / 8)


class Stream(wiring.Component):
    """Feeds a controller from one AXI4-Stream, and sends its outputs to another.

    One beat in gives one beat out, a clock after the controller's `valid`. A stall on either side
    loses none. `ports` is the signature of the controller's `SAMPLE_PORTS`, and `schedule` its own.

    Attributes
    ----------
    s_axis_tdata : In, s_axis_tvalid : In(1), s_axis_tready : Out(1)
        The samples: y and then r, each in whole bytes whose spare bits are ignored.
    m_axis_tdata : Out, m_axis_tvalid : Out(1), m_axis_tready : In(1)
        The outputs: u, sign-extended to whole bytes.
    m_axis_tuser : Out(2)
        `at_low`, and above it `at_high`.
    controller : In(ports)
    """

    s_axis_tdata: Signal
    s_axis_tvalid: Signal
    s_axis_tready: Signal
    m_axis_tdata: Signal
    m_axis_tuser: Signal
    m_axis_tvalid: Signal
    m_axis_tready: Signal
    controller: Any

    def __init__(self, ports: wiring.Signature, schedule: Schedule) -> None:
        self._schedule = schedule
        self._y_bits = _lane_bits(ports.members["y"])
        super().__init__(
            {
                "s_axis_tdata": In(self._y_bits + _lane_bits(ports.members["r"])),
                "s_axis_tvalid": In(1),
                "s_axis_tready": Out(1),
                "m_axis_tdata": Out(_lane_bits(ports.members["u"])),
                "m_axis_tuser": Out(_FLAG_BITS),
                "m_axis_tvalid": Out(1),
                "m_axis_tready": In(1),
                "controller": In(ports),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core = self.controller
        # A core cannot stall, so a sample goes in only if all those on their way have room.
        on_their_way = math.ceil(self._schedule.latency / self._schedule.interval) + 1
        queue: Any = fifo.SyncFIFO(
            width=_FLAG_BITS + len(core.u), depth=on_their_way + _MOST_WAITING
        )
        m.submodules.queue = queue
        m.d.comb += [
            self.s_axis_tready.eq(core.ready & (queue.level <= _MOST_WAITING)),
            core.ce.eq(self.s_axis_tvalid & self.s_axis_tready),
            core.y.eq(self.s_axis_tdata[: self._y_bits]),
            core.r.eq(self.s_axis_tdata[self._y_bits :]),
        ]
        u = queue.r_data[_FLAG_BITS:].as_signed()
        m.d.comb += [
            queue.w_data.eq(Cat(core.at_low, core.at_high, core.u)),
            queue.w_en.eq(core.valid),
            self.m_axis_tuser.eq(queue.r_data[:_FLAG_BITS]),
            self.m_axis_tdata.eq(extended(u, len(self.m_axis_tdata))),
            self.m_axis_tvalid.eq(queue.r_rdy),
            queue.r_en.eq(self.m_axis_tready),
        ]
        return m
