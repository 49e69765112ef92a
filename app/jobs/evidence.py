"""All the checks of one design, and their results as text, JSON and JUnit XML."""

import json
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal
from xml.etree import ElementTree

from pidfpga.boards import Device, find_device
from pidfpga.common.errors import CheckFailed
from pidfpga.model import Design

from .check import table


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    result: str
    seconds: float
    data: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Evidence:
    seed: int
    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def require(self) -> None:
        """Raise `CheckFailed` unless every check passed."""
        if failed := [f"{check.name}: {check.result}" for check in self.checks if not check.passed]:
            raise CheckFailed("\n".join(failed))

    def __str__(self) -> str:
        rows = [
            ("ok" if check.passed else "FAILED", f"{check.name}:", check.result)
            for check in self.checks
        ]
        assumed = dict.fromkeys(
            each for check in self.checks for each in check.data.get("assumptions", ())
        )
        return table(rows) + "".join(f"\nThe proofs assume that {each}." for each in assumed)

    def to_json(self) -> str:
        return json.dumps({"passed": self.passed, **asdict(self)}, indent=2) + "\n"

    def to_junit(self) -> str:
        counts = {
            "tests": str(len(self.checks)),
            "failures": str(sum(not c.passed for c in self.checks)),
        }
        suites = ElementTree.Element("testsuites", counts)
        suite = ElementTree.SubElement(suites, "testsuite", counts, name="pidfpga", errors="0")
        for check in self.checks:
            case = ElementTree.SubElement(
                suite, "testcase", classname="pidfpga", name=check.name, time=f"{check.seconds:.2f}"
            )
            # A tool's log may hold characters that XML cannot.
            text = re.sub(r"[\x00-\x08\x0b-\x1f]", "", check.result)
            if not check.passed:
                ElementTree.SubElement(case, "failure", message=text.split("\n")[0]).text = text
            ElementTree.SubElement(case, "system-out").text = text
        ElementTree.indent(suites)
        return ElementTree.tostring(suites, "unicode", xml_declaration=True) + "\n"


def gather_evidence(
    design: Design,
    *,
    folder: str | Path = "build",
    seed: int = 0,
    clocks: int | None = None,
    simulator: Literal["verilator", "icarus"] = "verilator",
    netlists: Sequence[str | Device] = (),
    formal: bool = False,
    timeout: float = 300,
    mutants: int = 0,
    board: bool = False,
) -> Evidence:
    """Run every check, whatever the others gave. Waveforms of failures go into `folder`.

    The core, its strobe and its registers are always simulated. `netlists` are devices, and
    `board` adds the logic at a board's pins. `mutants` are planted in each part that is checked.
    """
    from pidfpga import sim
    from pidfpga.sim.checks.core import as_built
    from pidfpga.sim.mutation import TARGET, mutable_parts

    checks: list[Check] = []

    def attempt(name: str, job: Callable[[], Any], words: str = "{}") -> None:
        start = time.perf_counter()
        try:
            result = job()
            passed, text = getattr(result, "share", 1) >= TARGET, words.format(result)
            data = {"clocks": result} if isinstance(result, int) else asdict(result)
        except CheckFailed as error:
            passed, text, data = False, str(error), {}
        checks.append(Check(name, passed, text, time.perf_counter() - start, data))

    devices = [find_device(device) for device in netlists]
    options: dict[str, Any] = {"seed": seed, "simulator": simulator}
    built = as_built(design)
    core = partial(sim.verify, built, clocks=clocks, **options)
    attempt("core", partial(core, folder=folder))
    # Blocks and channels keep the bench from a core's corners, so each bare one has its own run.
    bare = {"": built.core} | ({"outer ": built.outer.core} if built.outer else {})
    for name, each in bare.items() if built.core is not built else ():
        alone = partial(sim.verify, each, clocks=clocks, folder=Path(folder) / "bare", **options)
        attempt(f"bare {name}core", alone)
    if design.sampling.strobe != "external":
        strobe = partial(sim.verify_strobe, design.sampling.clocks_per_strobe, simulator=simulator)
        attempt("strobe", strobe, "on time over {} clocks")
    if design.spec.hardware.coefficients == "registers":
        attempt(
            "registers",
            partial(sim.verify_registers, design, **options),
            "{} clocks of retuning match",
        )
    if board:
        attempt("board", partial(sim.verify_loop, design, **options), "{} clocks match at the pins")
    for device in devices:
        attempt(
            f"netlist {device.family}",
            partial(core, folder=Path(folder) / device.family, netlist=device),
        )
    for name, each in bare.items() if formal else ():
        for proof in sim.prove(each, timeout=timeout, folder=folder):
            passed, text = proof.outcome == "proved", str(proof)
            text += "; of the bare core" * (passed and design.core is not design)
            checks.append(
                Check(f"formal {name}{proof.name}", passed, text, proof.seconds, asdict(proof))
            )
    for part in mutable_parts(design) if mutants else ():
        if board or part != "board":
            name = "mutants" if part == "core" else f"mutants {part}"
            attempt(name, partial(sim.mutate, design, mutants, seed=seed, part=part))
    return Evidence(seed, tuple(checks))
