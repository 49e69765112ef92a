"""A core as Yosys maps it to a device's cells, written as Verilog that any simulator reads."""

import logging
import tempfile
from pathlib import Path

from amaranth.lib import wiring

from pidfpga.boards import Device, find_device
from pidfpga.boards.flow.synthesis import synthesis_script
from pidfpga.boards.flow.yowasp import run_tool, tool_versions
from pidfpga.common.cache import cache_path, is_whole, seal, write_atomically
from pidfpga.hdl import to_verilog

_log = logging.getLogger(__name__)


def _ecp5_multiplier() -> str:
    """Yosys has no model of this block. This one is of the unregistered mode that it infers.

    A netlist that sets a parameter or uses another port is refused by Yosys, as these are absent.
    """
    buses = {name: [f"{name}{n}" for n in reversed(range(18))] for name in "ABC"}
    product = ", ".join(f"P{n}" for n in reversed(range(36)))
    inputs = [*buses["A"], *buses["B"], *buses["C"], "SIGNEDA", "SIGNEDB", "SOURCEA", "SOURCEB"]
    a, b = (f"$signed({{SIGNED{n} & {n}17, {', '.join(buses[n])}}})" for n in "AB")
    return (
        f"module MULT18X18D(input {', '.join(inputs)}, output {product});\n"
        f"  assign {{{product}}} = {a} * {b};\nendmodule\n"
    )


_MODELS = {"ice40": "+/ice40/cells_sim.v", "ecp5": "-D NO_INCLUDES +/ecp5/cells_sim.v multiplier.v"}


def netlist_of(component: wiring.Component, device: str | Device) -> str:
    """The module `dut`: the exported Verilog, synthesised, with each cell's model in its place."""
    target, source = find_device(device), to_verilog(component, "top")
    synthesis = synthesis_script(target)
    if target.family == "ecp5":
        # Nor has Yosys a model of the ECP5's block RAM, so memories go into distributed RAM.
        synthesis = f"setattr -unset ram_style m:*; {synthesis} -nobram"
    script = "; ".join(
        [
            f"read_verilog top.v; {synthesis}",
            # The cells that synthesis knew are empty boxes, and give way to models.
            "delete =A:blackbox =A:whitebox",
            f"read_verilog -defer -nowb {_MODELS[target.family]}",
            "hierarchy -check -top top; proc; flatten; opt_expr",
            # A RAM's unused bits leave writes to no address, which Verilator cannot read.
            "setundef -zero t:$memwr*; opt_clean -purge; splitnets",
            "rename top dut; rename -hide w:*; write_verilog -noattr netlist.v",
        ]
    )
    entry = cache_path("netlists", source, script, repr(tool_versions(target.family)))
    if not is_whole(entry):
        _log.info("Synthesising the core for the %s", target.part)
        with tempfile.TemporaryDirectory(prefix="pidfpga-") as name:
            folder = Path(name)
            (folder / "top.v").write_text(source, encoding="utf-8")
            (folder / "multiplier.v").write_text(_ecp5_multiplier(), encoding="utf-8")
            run_tool("yosys", ["-p", script], folder)
            write_atomically(entry, (folder / "netlist.v").read_text(encoding="utf-8"))
            seal(entry)
    return entry.read_text(encoding="utf-8")
