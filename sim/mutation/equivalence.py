"""Proves that a mutant changes nothing: from power-up, no inputs make any output differ.

A miter runs the netlist with and without the mutant, and ABC's model checker tries to show that
its output `differs` never rises. There are three ways to try, the easiest first:

- ANY_STATE: from any state at all, the two agree on the outputs and on the next state.
- REACHED_STATE: they do so from each state that can be reached. This settles a mutant that acts
  only in states that never occur.
- OWN_STATE: each has its own registers, and only the outputs must agree. This settles a mutant that
  spoils a value which is never used.
"""

import json
import re
from collections.abc import Sequence
from enum import IntEnum
from pathlib import Path
from typing import Any

from ...model import CheckFailed
from ...model.schedule import Schedule
from .mutants import SELECT_BITS, Mutant, Netlist

# For each mutant and way. One that is not proved by then counts as a survivor.
_SECONDS = 10
_MOST_MAPPED_WORDS = 128
_MITER = """
module miter(input clk, input [{inputs}:0] inputs, input [{state}:0] any, output reg differs = 0);
  // It never changes. Each proof gives it another first value.
  reg [{select} + 2:0] choice = 0;
  wire [{select}:0] mutant = choice >> 2;
  wire [1:0] way = choice;
  reg [{state}:0] reached = {initial}, own = {initial};
  wire [{state}:0] state = way == 0 ? any : reached;
  wire [{state}:0] next, their_next;
  wire [{outputs}:0] outputs, their_outputs;
  step original(.mutant({none}), .inputs(inputs), .state(state), .next(next), .outputs(outputs));
  step changed(.mutant(mutant), .inputs(inputs), .state(way == 2 ? own : state),
               .next(their_next), .outputs(their_outputs));
  always @(posedge clk) begin
    choice <= choice;
    reached <= next;
    own <= their_next;
    differs <= {possible} && (outputs != their_outputs || (way != 2 && next != their_next));
  end
endmodule
"""
# Yosys starts ABC only to map some logic, so it is given a gate.
_GATE = "module gate(input a, b, output y); assign y = a & b; endmodule\n"


class _Way(IntEnum):
    """The values of the miter's wire `way`."""

    ANY_STATE = 0
    REACHED_STATE = 1
    OWN_STATE = 2


def harmless(netlist: Netlist, mutants: Sequence[Mutant], schedule: Schedule | None) -> list[bool]:
    """Whether each mutant is proved to change nothing. Give a `schedule` only for a bare core."""
    if not mutants:
        return []
    _write_miter(netlist, mutants, schedule)
    numbers = range(1, len(mutants) + 1)
    proved: set[int] = set()
    for way in _Way:
        proved |= _proved(netlist, [number for number in numbers if number not in proved], way)
    return [number in proved for number in numbers]


def _write_miter(netlist: Netlist, mutants: Sequence[Mutant], schedule: Schedule | None) -> None:
    """Write miter.aig, and miter.map, which names its flip-flops."""
    work = netlist.work
    netlist.yosys(
        *netlist.planted(mutants),
        f"memory_map t:$mem_v2 r:SIZE<={_MOST_MAPPED_WORDS} %i",
        # A larger memory is cut out. Both sides must give it the same, and it may answer anything.
        "setattr -unset keep; expose -evert t:$mem_v2",
        "dffunmap; opt_clean; write_json planted.json",
    )
    module = json.loads((work / "planted.json").read_bytes())["modules"]["dut"]
    step, initial = _one_step(module)
    (work / "step.json").write_text(json.dumps({"modules": {"step": step}}))
    top = {name: len(port["bits"]) - 1 for name, port in step["ports"].items()}
    miter = _MITER.format(
        **top,
        select=SELECT_BITS - 1,
        none=f"{SELECT_BITS}'d0",
        initial=f"{len(initial)}'b{initial}",
        possible=_possible(module["netnames"], step["ports"]["state"]["bits"], schedule),
    )
    (work / "miter.v").write_text(miter)
    netlist.yosys(
        "read_json step.json; read_verilog miter.v; hierarchy -top miter; proc -noopt; flatten",
        # Names and attributes on every gate would take most of the time.
        "delete t:$scopeinfo; setattr -unset src; rename -hide w:* w:choice %d; opt_clean -purge",
        "aigmap; techmap; setundef -undriven -zero; aigmap",
        "write_aiger -zinit -map miter.map miter.aig",
    )


def _one_step(module: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """The module with its flip-flops cut open, and their first values, the last one leftmost."""
    bits: dict[str, list[Any]] = {"inputs": [], "state": [], "outputs": [], "next": []}
    for name, port in module["ports"].items():
        if name == "mutant":
            bits["mutant"] = port["bits"]
        else:
            bits[port["direction"] + "s"] += port["bits"]
    logic = {}
    for name, cell in module["cells"].items():
        if cell["type"] == "$dff":
            bits["state"] += cell["connections"]["Q"]
            bits["next"] += cell["connections"]["D"]
        elif cell["type"] != "$scopeinfo":
            logic[name] = cell
    ones = {
        bit
        for net in module["netnames"].values()
        for bit, level in zip(net["bits"], net["attributes"].get("init", "")[::-1], strict=False)
        if level == "1"
    }
    ports = {
        name: {"direction": "output" if name in ("outputs", "next") else "input", "bits": its}
        for name, its in bits.items()
    }
    initial = "".join("1" if bit in ones else "0" for bit in reversed(bits["state"]))
    return {"ports": ports, "cells": logic}, initial


def _possible(nets: dict[str, Any], state: list[int], schedule: Schedule | None) -> str:
    """Verilog for what the `control` proof shows of a bare core: each strobe follows the count."""
    if not (schedule and schedule.products):
        return "1"

    def signal(name: str) -> str:
        bits = (
            f"state[{state.index(bit)}]" if type(bit) is int else f"1'b{bit}"
            for bit in reversed(nets[name]["bits"])
        )
        return f"{{{', '.join(bits)}}}"

    busy = signal("busy")
    rules = [f"{busy} < {schedule.interval}", f"(!{signal('ready')} || {busy} == 0)"]
    for name, net in nets.items():
        edges = re.fullmatch(r"(?:strobe|during)_(\d+)(?:_(\d+))?", name)
        if edges and net["bits"][0] in state:
            most, least = (schedule.interval + 1 - int(n or edges[1]) for n in edges.groups())
            rules.append(f"{signal(name)} == ({busy} <= {most} && {busy} >= {least})")
    return " && ".join(rules)


def _proved(netlist: Netlist, numbers: Sequence[int], way: _Way) -> set[int]:
    """Those of the mutants for which `differs` never rises."""
    if not numbers:
        return set()
    work = netlist.work
    script = ["write_blif gate.blif"]
    stems = {number: f"{way.name}-{number}" for number in numbers}
    for number, stem in stems.items():
        (work / f"{stem}.aig").write_bytes(_miter_for(work, number << 2 | way))
        # Signals that are always equal are merged first, which is often the whole proof.
        script.append(f"read {stem}.aig; zero; scleanup; &get; &lcorr -C 500; &scorr -C 500; &put")
        script.append(f"write_aiger {stem}.rest.aig; pdr -T {_SECONDS}; write_status {stem}.status")
    script.append("read gate.blif; strash; map")
    (work / "prove.abc").write_text("\n".join(script) + "\n")
    (work / "gate.v").write_text(_GATE)
    netlist.yosys("read_verilog gate.v; simplemap; abc -script prove.abc")
    return {number for number, stem in stems.items() if _never_differs(work / stem)}


def _miter_for(work: Path, choice: int) -> bytes:
    """The miter with this first value of `choice`. That is far quicker than to write it again."""
    # After its header, an AIGER file has a line of text for each flip-flop.
    lines = (work / "miter.aig").read_bytes().split(b"\n")
    places = re.findall(r"^latch (\d+) (\d+) choice$", (work / "miter.map").read_text(), re.M)
    if len(places) != SELECT_BITS + 2:
        raise CheckFailed("Yosys has lost the miter's choice of a mutant, so nothing is proved.")
    for index, bit in places:
        if choice >> int(bit) & 1:
            lines[1 + int(index)] += b" 1"
    return b"\n".join(lines)


def _never_differs(stem: Path) -> bool:
    """Whether `pdr` proved it, or nothing was left of the miter but an output of 0."""
    if re.match(rb"aig \d+ \d+ 0 1 0\n0\n", stem.with_suffix(".rest.aig").read_bytes()):
        return True
    return stem.with_suffix(".status").read_text().startswith("snl_UNSAT")
