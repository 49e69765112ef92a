"""Proves that a mutant changes nothing: from power-up, no inputs make any output differ.

A miter runs the netlist with and without the mutant, and ABC's model checker tries to show that
its output `differs` never rises. The two sides must agree on the outputs, and on the next value of
each flip-flop that they share. Each of these is a proof, and they are tried from the easiest:

1. They share all flip-flops, which may hold anything.
2. The mutant has its own copy of the registers that it feeds, and the rest may hold anything. This
   settles a counter that takes its values in another order.
3. They share all, which start from power-up. This settles a mutant that acts only in states that
   never occur.
4. From power-up, it has its own copy of the registers that it feeds; then of those that these feed
   too; then of all that it can reach. This settles a mutant that spoils a value that is never used.
"""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pidfpga.common.errors import CheckFailed
from pidfpga.model.core.schedule import Schedule

from .mutants import SELECT_BITS, Mutant, Netlist, bits_of

# For each mutant and attempt. One that is not proved by then counts as a survivor.
_SECONDS = 10
_MOST_MAPPED_WORDS = 128
# Whether the shared state may be anything, and how many registers deep the mutant has its own.
_ATTEMPTS = ((True, 0), (True, 1), (False, 0), (False, 1), (False, 2), (False, 1 << 20))
_MITER = """
module miter(input clk, input [{inputs}:0] inputs, input [{state}:0] any, output reg differs = 0);
  // It never changes. Each attempt gives it another first value.
  reg [{choice}:0] choice = 0;
  wire [{state}:0] apart;
  wire [{select}:0] mutant;
  wire anywhere;
  assign {{apart, mutant, anywhere}} = choice;
  reg [{state}:0] reached = {initial}, own = {initial};
  wire [{state}:0] state = anywhere ? any & ~apart | reached & apart : reached;
  wire [{state}:0] next, their_next;
  wire [{outputs}:0] outputs, their_outputs;
  step original(.mutant({none}), .inputs(inputs), .state(state), .next(next), .outputs(outputs));
  step changed(.mutant(mutant), .inputs(inputs), .state(own & apart | state & ~apart),
               .next(their_next), .outputs(their_outputs));
  always @(posedge clk) begin
    choice <= choice;
    reached <= next;
    own <= their_next;
    differs <= {possible} && (outputs != their_outputs || |((next ^ their_next) & ~apart));
  end
endmodule
"""
# Yosys starts ABC only to map some logic, so it is given a gate.
_GATE = "module gate(input a, b, output y); assign y = a & b; endmodule\n"


def harmless(netlist: Netlist, mutants: Sequence[Mutant], schedule: Schedule | None) -> list[bool]:
    """Whether each mutant is proved to change nothing. Give a `schedule` only for a bare core."""
    if not mutants:
        return []
    miter, proved = _Miter(netlist, mutants, schedule), set[int]()
    tried: set[int] = set()
    for anywhere, depth in _ATTEMPTS:
        choices = {
            number: (miter.apart(mutant, depth) << SELECT_BITS | number) << 1 | anywhere
            for number, mutant in enumerate(mutants, 1)
            if number not in proved
        }
        proved |= miter.prove({n: choice for n, choice in choices.items() if choice not in tried})
        tried.update(choices.values())
    return [number in proved for number in range(1, len(mutants) + 1)]


class _Miter:
    """The miter of all the mutants, as an AIGER file. Its register `choice` picks an attempt."""

    def __init__(
        self, netlist: Netlist, mutants: Sequence[Mutant], schedule: Schedule | None
    ) -> None:
        self._netlist, work = netlist, netlist.work
        netlist.yosys(
            *netlist.planted(mutants),
            f"memory_map t:$mem_v2 r:SIZE<={_MOST_MAPPED_WORDS} %i",
            # A larger memory is cut out: both sides must give it the same, and it gives anything.
            "setattr -unset keep; expose -evert t:$mem_v2",
            "dffunmap; opt_clean; write_json planted.json",
        )
        module = json.loads((work / "planted.json").read_bytes())["modules"]["dut"]
        step, initial = _one_step(module)
        self._state: list[int] = step["ports"]["state"]["bits"]
        self._cells = {n: c for n, c in module["cells"].items() if c["type"] != "$scopeinfo"}
        self._readers: dict[int, list[str]] = {}
        for name, cell in self._cells.items():
            for bit in bits_of(cell, "input"):
                self._readers.setdefault(bit, []).append(name)

        choice_bits = len(self._state) + SELECT_BITS + 1
        verilog = _MITER.format(
            **{name: len(port["bits"]) - 1 for name, port in step["ports"].items()},
            choice=choice_bits - 1,
            select=SELECT_BITS - 1,
            none=f"{SELECT_BITS}'d0",
            initial=f"{len(initial)}'b{initial}",
            possible=_possible(module["netnames"], self._state, schedule),
        )
        (work / "step.json").write_text(json.dumps({"modules": {"step": step}}))
        (work / "miter.v").write_text(verilog)
        netlist.yosys(
            "read_json step.json; read_verilog miter.v; hierarchy -top miter; proc -noopt; flatten",
            # Names and attributes on every gate would take most of the time.
            "delete t:$scopeinfo; setattr -unset src; rename -hide w:* w:choice %d",
            "opt_clean -purge; aigmap; techmap; setundef -undriven -zero; aigmap",
            "write_aiger -zinit -map miter.map miter.aig",
        )
        self._lines = (work / "miter.aig").read_bytes().split(b"\n")
        found = re.findall(r"^latch (\d+) (\d+) choice$", (work / "miter.map").read_text(), re.M)
        # After its header, an AIGER file has a line of text for each flip-flop.
        self._line_of_bit = {int(bit): 1 + int(index) for index, bit in found}
        if len(self._line_of_bit) != choice_bits:
            raise CheckFailed("Yosys lost the miter's choice of a mutant, so nothing is proved.")

    def apart(self, mutant: Mutant, depth: int) -> int:
        """A mask of the flip-flops that the mutant reaches within `depth` clocks."""
        cells, reached, own = [mutant.cell], {mutant.cell}, set[int]()
        while depth and cells:
            registers: list[str] = []
            while cells:
                for bit in bits_of(self._cells[cells.pop()], "output"):
                    for name in set(self._readers.get(bit, ())) - reached:
                        reached.add(name)
                        (registers if self._cells[name]["type"] == "$dff" else cells).append(name)
            own.update(*(bits_of(self._cells[name], "output") for name in registers))
            cells, depth = registers, depth - 1
        return sum(1 << n for n, bit in enumerate(self._state) if bit in own)

    def prove(self, choices: Mapping[int, int]) -> set[int]:
        """Of the mutants' numbers, those with whose choice `differs` never rises."""
        if not choices:
            return set()
        work = self._netlist.work
        script = ["write_blif gate.blif"]
        for number, choice in choices.items():
            (work / f"{number}.aig").write_bytes(self._with_choice(choice))
            for suffix in ("rest.aig", "status"):
                (work / f"{number}.{suffix}").write_bytes(b"")
            script += [
                f"read {number}.aig; zero; scleanup",
                # Signals that are always equal are merged first, which is often the whole proof.
                f"&get; &lcorr -C 500; &scorr -C 500; &put; write_aiger {number}.rest.aig",
                f"pdr -T {_SECONDS}; write_status {number}.status",
            ]
        script.append("read gate.blif; strash; map")
        (work / "prove.abc").write_text("\n".join(script) + "\n")
        (work / "gate.v").write_text(_GATE)
        self._netlist.yosys("read_verilog gate.v; simplemap; abc -script prove.abc")
        return {number for number in choices if _never_differs(work / str(number))}

    def _with_choice(self, choice: int) -> bytes:
        """The file with this first value of `choice`: far quicker than to have Yosys write it."""
        lines = list(self._lines)
        for bit, line in self._line_of_bit.items():
            if choice >> bit & 1:
                lines[line] += b" 1"
        return b"\n".join(lines)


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


def _never_differs(stem: Path) -> bool:
    """Whether `pdr` proved it, or nothing was left of the miter but an output of 0."""
    if re.match(rb"aig \d+ \d+ 0 1 0\n0\n", stem.with_suffix(".rest.aig").read_bytes()):
        return True
    return stem.with_suffix(".status").read_text().startswith("snl_UNSAT")
