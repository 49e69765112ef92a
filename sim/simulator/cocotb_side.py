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

_SIZE_BYTES = 8
_WORD_BITS = 32
_WORD_BYTES = 4
_HALF_PERIOD_NS = 5
# The simulator's own program, which holds the functions of player.cpp.
_program = ctypes.CDLL(None)


@cocotb.test()
async def play(dut: Any) -> None:
    """Apply the inputs before each rising edge, and report the outputs after it."""
    job = json.loads(Path("job.json").read_text())
    stepper = _Stepper(dut, job["owners"])
    await Timer(_HALF_PERIOD_NS, "ns")
    with os.fdopen(job["requests"], "rb") as requests, os.fdopen(job["replies"], "wb") as replies:
        while size := requests.read(_SIZE_BYTES):
            runs = requests.read(int.from_bytes(size, "little"))
            result = _play_natively(runs) if job["native"] else await stepper.play(runs)
            replies.write(len(result).to_bytes(_SIZE_BYTES, "little") + result)
            replies.flush()


def _play_natively(runs: bytes) -> bytes:
    """Play a block of runs in player.cpp, which clocks the design with no help from Python."""
    if len(runs) == 1:
        _program.power_up()
        return b""
    words = ctypes.c_size_t()
    _program.play.restype = ctypes.c_void_p
    result = _program.play(runs, ctypes.c_size_t(len(runs) // _WORD_BYTES), ctypes.byref(words))
    return ctypes.string_at(result, _WORD_BYTES * words.value) if result else b""


class _Stepper:
    """Drives each clock through cocotb, so that time passes and any simulator will do."""

    def __init__(self, dut: Any, owners: list[str]) -> None:
        self._dut = dut
        self._owners = owners
        self._clock = 0

    async def play(self, runs: bytes) -> bytes:
        """Play a block of runs, and give a run of outputs for each clock."""
        clk = self._dut.clk
        inputs = self._dut.inputs
        half_period = Timer(_HALF_PERIOD_NS, "ns")
        run_bytes = _WORD_BYTES + len(inputs) // 8
        result = bytearray()
        for start in range(0, len(runs), run_bytes):
            run = runs[start : start + run_bytes]
            inputs.value = int.from_bytes(run[_WORD_BYTES:], "little")
            for _ in range(int.from_bytes(run[:_WORD_BYTES], "little")):
                clk.value = 0
                await half_period
                clk.value = 1
                await half_period
                result += self._outputs()
                self._clock += 1
        return bytes(result)

    def _outputs(self) -> bytes:
        """The outputs now, as a run of one clock. An undefined bit is an error."""
        bits = str(self._dut.outputs.value)
        if undefined := len(bits.lstrip("01")):
            port = self._owners[(undefined - 1) // _WORD_BITS]
            raise ValueError(f"{port} is undefined at clock {self._clock}")
        clocks = (1).to_bytes(_WORD_BYTES, "little")
        return clocks + int(bits, 2).to_bytes(len(bits) // 8, "little")
