"""The cocotb side of `Simulator`: it runs inside the simulator's process.

Blocks of runs come through one pipe and go back through another, each after its size in bytes.
A run is a count of clocks and a vector of ports, in 32-bit words. A block of one byte asks the
compiled player to start again from power-up.
"""

import ctypes
import json
import os
from pathlib import Path
from typing import Any

import cocotb
from cocotb.triggers import Timer


@cocotb.test()
async def play(dut: Any) -> None:
    """Apply the inputs before each rising edge, and report the outputs after it."""
    job = json.loads(Path("job.json").read_text())
    stepper = _Stepper(dut, job["owners"])
    await Timer(5, "ns")
    with os.fdopen(job["requests"], "rb") as requests, os.fdopen(job["replies"], "wb") as replies:
        while size := requests.read(8):
            runs = requests.read(int.from_bytes(size, "little"))
            result = _play_natively(runs) if job["native"] else await stepper.play(runs)
            replies.write(len(result).to_bytes(8, "little") + result)
            replies.flush()


_program = ctypes.CDLL(None)


def _play_natively(runs: bytes) -> bytes:
    """player.cpp clocks the design, so Python sleeps through the block."""
    if len(runs) == 1:
        _program.power_up()
        return b""
    words = ctypes.c_size_t()
    _program.play.restype = ctypes.c_void_p
    result = _program.play(runs, ctypes.c_size_t(len(runs) // 4), ctypes.byref(words))
    return ctypes.string_at(result, 4 * words.value) if result else b""


class _Stepper:
    """Drives each clock through cocotb, so that time passes and any simulator will do."""

    def __init__(self, dut: Any, owners: list[str]) -> None:
        self._dut, self._owners, self._clock = dut, owners, 0

    async def play(self, runs: bytes) -> bytes:
        clk, inputs, outputs = self._dut.clk, self._dut.inputs, self._dut.outputs
        size, half_period, result = 4 + len(inputs) // 8, Timer(5, "ns"), bytearray()
        for start in range(0, len(runs), size):
            inputs.value = int.from_bytes(runs[start + 4 : start + size], "little")
            for _ in range(int.from_bytes(runs[start : start + 4], "little")):
                clk.value = 0
                await half_period
                clk.value = 1
                await half_period
                bits = str(outputs.value)
                if undefined := len(bits.lstrip("01")):
                    port = self._owners[(undefined - 1) // 32]
                    raise ValueError(f"{port} is undefined at clock {self._clock}")
                result += (int(bits, 2) << 32 | 1).to_bytes(4 + len(bits) // 8, "little")
                self._clock += 1
        return bytes(result)
