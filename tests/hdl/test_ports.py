"""The inner components, each driven through its own ports."""

import pytest
from amaranth import Module
from amaranth.sim import Simulator

from pidfpga.hdl import make_core, make_top
from pidfpga.hdl.bus.uart import Receiver, Transmitter
from pidfpga.hdl.core.ports import Inner
from pidfpga.hdl.top.choose_core import build_core
from pidfpga.model.registers.map import Command, RegisterMap
from support import design


def run(component, *benches):
    simulator = Simulator(component)
    simulator.add_clock(1e-6)
    for bench in benches:
        simulator.add_testbench(bench)
    simulator.run()


def test_inner_ports_come_only_when_asked_for_and_after_the_others():
    made = design(Kp=1, Ki=0.5)
    public = ["ce", "r", "y", "u", "valid", "at_low", "at_high", "overrun"]
    plain, flowing = make_core(made), build_core(made, Inner.FLOW)
    assert list(plain.signature.members) == public
    assert list(flowing.signature.members) == [*public, "ready", "taken"]
    for core in (plain, flowing):
        run(core)


def test_a_core_refuses_inner_ports_that_it_cannot_drive():
    with pytest.raises(ValueError, match="cannot have the ports STORED"):
        build_core(design(Kp=1), Inner.STORED)


def test_an_overwrite_of_the_integral_reaches_the_next_output():
    made = design(Kp=1, Ki=0.5)
    core = build_core(made, Inner.OVERWRITE)

    async def bench(ctx):
        ctx.set(core.new_integral, 100 << made.config.integral_fraction)
        ctx.set(core.r, 7)
        for strobe in (core.overwrite, core.ce):
            ctx.set(strobe, 1)
            await ctx.tick()
            ctx.set(strobe, 0)
        await ctx.tick().repeat(core.latency)
        assert ctx.get(core.u) == 107

    run(core, bench)


def test_bytes_pass_from_the_transmitter_to_the_receiver():
    m = Module()
    m.submodules.transmitter = transmitter = Transmitter(8)
    m.submodules.receiver = receiver = Receiver(8)
    m.d.comb += receiver.rx.eq(transmitter.tx)
    sent, received = [0x00, 0xFF, 0xA5, 0x01], []

    async def send(ctx):
        ctx.set(transmitter.to_send.valid, 1)
        for byte in sent:
            ctx.set(transmitter.to_send.payload, byte)
            await ctx.tick().until(transmitter.to_send.ready)
        ctx.set(transmitter.to_send.valid, 0)

    async def listen(ctx):
        for _ in range(500):
            await ctx.tick()
            if ctx.get(receiver.received.valid):
                received.append(ctx.get(receiver.received.payload))

    run(m, send, listen)
    assert received == sent


def test_a_commit_straight_after_a_change_of_channel_is_judged_by_that_channel():
    hardware = {"coefficients": "registers", "bus": "wishbone", "channels": 2, "capture_depth": 0}
    made = design(Kp=1, timing={"clock": 100, "Ts": 1}, hardware=hardware)
    top, registers = make_top(made), RegisterMap(made)
    writes = [("u_min", 5), ("u_max", 4), ("command", Command.COMMIT)]
    writes += [("channel", 1), ("command", Command.COMMIT)]
    accepted = []

    async def bench(ctx):
        for port in (top.wb_cyc_i, top.wb_stb_i, top.wb_we_i, top.wb_sel_i):
            ctx.set(port, -1)
        for name, value in writes:
            ctx.set(top.wb_adr_i, 4 * registers[name].address)
            ctx.set(top.wb_dat_i, int(value))
            (ack,) = await ctx.tick().sample(top.wb_ack_o).until(top.wb_ack_o | top.wb_err_o)
            accepted.append(bool(ack))

    run(top, bench)
    assert accepted == [True, True, False, True, True]
