"""Synthesis with Yosys, and the cells that it uses."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from pidfpga.boards.families.devices import Device
from pidfpga.common.errors import CheckFailed

from .yowasp import run_tool

NETLIST = "top.json"


@dataclass(frozen=True)
class Resources:
    """Cells after synthesis.

    `carry` counts SB_CARRY or CCU2C cells. An SB_CARRY sits beside a LUT4, but a CCU2C takes the
    place of two, which `lut4` leaves out and `lut4_with_carry` counts.
    """

    lut4: int
    carry: int
    lut4_with_carry: int
    ff: int
    dsp: int
    ram: int


def synthesis_script(device: Device) -> str:
    option = " -dsp" if device.family == "ice40" and device.dsps else ""
    return f"synth_{device.family}{option} -top top"


def run_synthesis(source: str, device: Device, folder: Path, *, rtlil: bool = False) -> Resources:
    """Turn the module `top` of `source`, which is Verilog or RTLIL, into `folder`/`NETLIST`."""
    folder.mkdir(parents=True, exist_ok=True)
    reader, name = ("read_rtlil", "top.il") if rtlil else ("read_verilog", "top.v")
    (folder / name).write_text(source, encoding="utf-8")
    script = f"{reader} {name}; {synthesis_script(device)} -json {NETLIST}"
    run_tool("yosys", ["-p", script], folder)
    netlist = json.loads((folder / NETLIST).read_bytes())
    instances = netlist["modules"]["top"]["cells"]
    for name, cell in instances.items():
        if cell["type"] == "SB_MAC16" and any("x" in cell["connections"][port] for port in "AB"):
            raise CheckFailed(
                f"Yosys lost an operand of the multiplier {name}, so the netlist is wrong. "
                'Use hardware.architecture = "serial", which has no multiplier.'
            )
    cells = Counter(cell["type"] for cell in instances.values())

    def count(*prefixes: str) -> int:
        return sum(number for kind, number in cells.items() if kind.startswith(prefixes))

    lut4 = count("SB_LUT4", "LUT4")
    return Resources(
        lut4=lut4,
        carry=count("SB_CARRY", "CCU2C"),
        lut4_with_carry=lut4 + 2 * count("CCU2C"),
        ff=count("SB_DFF", "TRELLIS_FF"),
        dsp=count("SB_MAC16", "MULT18X18D"),
        ram=count("SB_RAM", "SB_SPRAM", "DP16KD", "PDPW16KD", "TRELLIS_DPR"),
    )
