"""cocotb tests of the bridges, with independent bus models. test_buses.py runs them."""

import itertools
import json
import random
from pathlib import Path

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, with_timeout
from cocotbext.axi import AxiLiteBus, AxiLiteMaster, AxiStreamBus, AxiStreamSink, AxiStreamSource
from cocotbext.uart import UartSink, UartSource
from cocotbext.wishbone.driver import WBOp, WishboneMaster

JOB = json.loads(Path("job.json").read_text())
AT = JOB.get("addresses")
RNG = random.Random(0)


def stalls():
    return (RNG.random() < 0.6 for _ in itertools.count())


async def start(dut):
    cocotb.start_soon(Clock(dut.clk, 10, "ns").start())
    dut.rst.value = 1
    await ClockCycles(dut.clk, 3)
    dut.rst.value = 0


async def exercise(dut, read, write):
    """`read` gives None, and `write` False, for an access that is refused."""
    assert await read(AT["magic"]) == int.from_bytes(b"PIDF")
    for _ in range(10):
        old, new = await read(AT["setpoint"]), RNG.randint(-32768, 32767) % 2**32
        assert await write(AT["setpoint"], new)
        assert await read(AT["setpoint"]) == old
        assert await write(AT["command"], 1)
        assert await read(AT["setpoint"]) == new
    assert not await write(AT["setpoint"], 40000)
    assert not await write(AT["magic"], 0)
    assert await read(0x400) is None
    assert await write(AT["u_min"], 5)
    assert await write(AT["u_max"], 4)
    assert not await write(AT["command"], 1)
    assert await read(AT["u_min"]) == -32768 % 2**32
    await start(dut)
    assert await read(AT["setpoint"]) == 0


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def wishbone(dut):
    names = {"cyc": "cyc_i", "stb": "stb_i", "we": "we_i", "adr": "adr_i", "sel": "sel_i"}
    names |= {"datwr": "dat_i", "datrd": "dat_o", "ack": "ack_o", "err": "err_o"}
    await start(dut)
    master = WishboneMaster(dut, "wb", dut.clk, signals_dict=names)

    async def access(address, word=None, sel=15):
        operations = [WBOp(AT["version"]), WBOp(address, word, RNG.randrange(4), sel)]
        return (await master.send_cycle(operations))[-1]

    async def read(address):
        result = await access(address)
        return int(result.datrd) if result.ack == 1 else None

    async def write(address, word):
        return (await access(address, word)).ack == 1

    await exercise(dut, read, write)
    assert (await access(AT["setpoint"], 1, sel=3)).ack == 2

    # A cycle that is given up must not answer the next.
    dut.wb_adr_i.value, dut.wb_we_i.value, dut.wb_cyc_i.value, dut.wb_stb_i.value = 0, 0, 1, 1
    await ClockCycles(dut.clk, 1)
    dut.wb_cyc_i.value = 0
    await ClockCycles(dut.clk, 1)
    dut.wb_adr_i.value, dut.wb_cyc_i.value = AT["version"], 1
    while not dut.wb_ack_o.value:
        await ClockCycles(dut.clk, 1)
    assert dut.wb_dat_o.value == 1


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def axi4lite(dut):
    master = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), dut.clk, dut.rst)
    writer, reader = master.write_if, master.read_if
    for channel in (
        writer.aw_channel,
        writer.w_channel,
        writer.b_channel,
        reader.ar_channel,
        reader.r_channel,
    ):
        channel.set_pause_generator(stalls())
    await start(dut)

    async def read(address):
        result = await master.read(address, 4)
        return None if result.resp else int.from_bytes(result.data, "little")

    async def write(address, word):
        # A read at the same time must not disturb it.
        other = cocotb.start_soon(read(AT["version"]))
        result = await master.write(address, word.to_bytes(4, "little"))
        assert await other == 1
        return not result.resp

    await exercise(dut, read, write)
    assert (await master.write(AT["setpoint"], b"\1")).resp


@cocotb.test()
async def uart(dut):
    from pidfpga.model.registers.frames import END, decode, encode, header

    # The host's clock is 2 % fast, and it pauses between bytes.
    source, sink = UartSource(dut.uart_rx, 10.2e6), UartSink(dut.uart_tx, 10.2e6)
    written = 0
    await start(dut)

    async def ask(first, second):
        for byte in encode([first, second]):
            await source.write([byte])
            await source.wait()
            await ClockCycles(dut.clk, RNG.choice((1, 1, 150)))
        heard = b""
        while heard.count(END) < 2:
            heard += await with_timeout(sink.read(), 100, "us")
        echo, *words, status = decode(heard.strip(bytes([END])))
        assert echo == first
        return words, status >> 16

    async def read(address):
        words, refused = await ask(header(0, address // 4, write=False), 0)
        return None if refused else words[0]

    async def write(address, word):
        nonlocal written
        written += 1
        return not (await ask(header(written, address // 4, write=True), word))[1]

    await exercise(dut, read, write)


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def stream(dut):
    source = AxiStreamSource(
        AxiStreamBus.from_prefix(dut, "s_axis"), dut.clk, dut.rst, byte_lanes=1
    )
    sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), dut.clk, dut.rst, byte_lanes=1)
    await start(dut)
    beats, expected = [y % 2**16 | r % 2**16 << 16 for r, y in JOB["samples"]], JOB["u"]
    half, got = len(beats) // 2, []
    await source.write(beats[:half])
    await ClockCycles(dut.clk, half * JOB["interval"] + 15)
    assert sink.count() == half
    source.set_pause_generator(RNG.random() < 0.2 for _ in itertools.count())
    sink.set_pause_generator(n // 100 % 2 or RNG.random() < 0.5 for n in itertools.count())
    await source.write(beats[half:])
    while len(got) < len(beats):
        got += await sink.read()
    await ClockCycles(dut.clk, 300)
    assert (got, sink.empty()) == ([u % 2**16 for u in expected], True)
