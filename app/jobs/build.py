"""The main job: from a design to a verified bitstream."""

import logging
import tempfile
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from pidfpga.boards import Board, ClockPlan, find_board
from pidfpga.boards.flow.build_record import (
    BuildRecord,
    bitstream_path,
    discard_bitstreams,
    record_path,
)
from pidfpga.boards.shell.buildable import require_buildable
from pidfpga.boards.shell.pins import Named
from pidfpga.boards.shell.wiring_guide import pin_rows, pin_table, wiring_notes
from pidfpga.common.cache import exclusive
from pidfpga.common.errors import CheckFailed, InputError
from pidfpga.common.own_files import protect_users_files, written_by_pidfpga
from pidfpga.common.quantity import show, with_unit
from pidfpga.model import Design
from pidfpga.model.closed_loop.stability import instability
from pidfpga.model.parts.pinout import Wiring
from pidfpga.model.spec.architectures import AUTOMATIC

from .check import gain_rows, table, timing_rows, unit_label
from .evidence import gather_evidence
from .report import write_report
from .target import DEFAULT_BOARD

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Build:
    """The files of a build that passed, and the data of its report, which is also a `page`."""

    bitstream: Path
    verilog: Path
    report: Path
    page: Path
    summary: dict[str, Any]

    def __str__(self) -> str:
        summary = self.summary
        resources = (f"{name} {n}/{most}" for name, (n, most) in summary["resources"].items())
        facts = [
            *timing_rows(summary),
            ("pin to pin", summary["pin_to_pin"] and show(summary["pin_to_pin"], "s")),
            ("verified", ", ".join(check["name"] for check in summary["checks"])),
            ("Fmax", f"{summary['fmax'] / 1e6:.1f} MHz on {summary['board']}: timing met"),
            ("resources", ", ".join(resources)),
            ("plant", "emulated on the chip" if summary["emulated"] else None),
            ("PWM", summary["pwm_rate"] and show(summary["pwm_rate"], "Hz")),
            (
                "safe output",
                f"{summary['safe_output']:.6g} {unit_label(summary['output'])}".rstrip(),
            ),
            ("bitstream", self.bitstream),
            ("Verilog", self.verilog),
            ("report", f"{self.page} and {self.report.name}"),
        ]
        known = [fact for fact in facts if fact[1]]
        parts = [table(gain_rows(summary)), table(known)]
        if summary["wiring"]:
            parts.append("\n".join([table(pin_rows(summary["wiring"])), *summary["wiring_notes"]]))
        return "\n\n".join([*parts, summary["verdict"]])


def build(
    design: Design,
    folder: str | Path = "build",
    *,
    board: str | None = None,
    name: str = "pid",
    seed: int = 0,
    simulator: Literal["verilator", "icarus"] = "verilator",
    emulate: bool = False,
    force: bool = False,
) -> Build:
    """Verify, synthesise, route and check timing. A failure leaves no bitstream in `folder`.

    The coefficients are derived again if the board's PLL gives another clock than the design's.
    `emulate` does what the spec's `board.emulate` does. A file that pidfpga did not write is
    replaced only with `force`. Builds of one name in one folder take turns.
    """
    folder = Path(folder)
    with _turn(folder, name):
        _discard(folder, name)
        target = find_board(board or design.spec.board.name or DEFAULT_BOARD)
        return _build(design, folder, target, name, seed, simulator, emulate=emulate, force=force)


def _build(
    asked: Design,
    folder: Path,
    target: Board,
    name: str,
    seed: int,
    simulator: Literal["verilator", "icarus"],
    *,
    emulate: bool,
    force: bool,
) -> Build:
    from pidfpga.boards.flow.implement import TimingFailed, implement
    from pidfpga.boards.flow.routing import DoesNotFit
    from pidfpga.hdl import Loop, export_files

    plan = target.clock_for(asked.spec.timing.clock)
    # With [board] in the spec, the converters' delay counts.
    design = asked.replace(clock=plan.frequency, board={"emulate": True} if emulate else {})
    emulated = design.spec.board.emulate
    pins = require_buildable(design, target)
    files = export_files(design, name)
    bitstream = bitstream_path(folder, name, target)
    outputs = [*(folder / file for file in files), *_reports(folder, name)]
    protect_users_files([*outputs, bitstream, record_path(bitstream)], force=force)
    _warn_of_hazards(design)

    folder.mkdir(parents=True, exist_ok=True)
    # Where Yosys has got the DSP blocks wrong before, a core that uses them is checked as mapped.
    risky = (
        target.device.traits.cell_models.distrust_multipliers
        and target.device.dsps
        and not design.schedule.traits.bit_serial
    )
    netlists = [target.device] if risky else []
    evidence = gather_evidence(
        design, folder=folder, seed=seed, simulator=simulator, board=True, netlists=netlists
    )
    evidence.require()
    loop = Loop(design)
    try:
        routed = implement(loop, target, plan, pins, folder, name)
    except (TimingFailed, DoesNotFit) as error:
        error.args = (f"{error} {_other_architecture(design, target, plan, pins)}", *error.args[1:])
        raise

    record = BuildRecord.of(bitstream, asked.spec, target, routed.gateware, emulated=emulated)
    record.write_beside(bitstream)

    wired = loop.wiring
    built = {
        "board": target.name,
        "pins": {role: named for role, (named, _) in routed.pins.items()},
        "wiring": pin_table(design, target, pins),
        "wiring_notes": wiring_notes(design, target, pins),
        "emulated": emulated,
        "pwm_rate": float(plan.frequency / wired.pwm_period) if wired.pwm_period else None,
        "pin_to_pin": None if emulated else float(wired.pin_to_pin),
        "safe_output": design.output.value(wired.safe),
        "checks": [asdict(check) for check in evidence.checks],
        "fmax": routed.fmax,
        "placement_seed": routed.seed,
        "critical_path": routed.critical_path,
        "resources": routed.resources,
        "tools": routed.tools,
    }
    for file, text in files.items():
        (folder / file).write_text(text, encoding="utf-8", newline="")
    summary = write_report(design, folder / f"{name}.report", built)
    return Build(bitstream, folder / f"{name}.v", *_reports(folder, name), summary)


def _reports(folder: Path, name: str) -> tuple[Path, Path]:
    return folder / f"{name}.report.json", folder / f"{name}.report.html"


def _warn_of_hazards(design: Design) -> None:
    spec, wiring = design.spec, Wiring(design)
    if spec.board.emulate:
        _log.info("The plant is emulated, so the sensor's and the actuator's pins are not used.")
    if (
        spec.board.setpoint is None
        and sum(each.setpoint is not None for each in spec.channel) < design.channels
    ):
        _log.warning("board.setpoint is not given, so the board regulates to the value nearest 0.")
    resting = design.output.value(wiring.safe)
    if "pwm" in wiring.roles and "active" not in wiring.roles and resting < 0:
        _log.warning(
            "In reset the PWM pin is low, which means u = %s. Gate the driver with "
            "board.pins.active, or set actuator.direction = true.",
            with_unit(resting, design.output.unit if spec.output.range else "counts"),
        )
    if spec.plant and (advice := instability(design)):
        _log.warning(
            "THE LOOP IS UNSTABLE with the spec's own [plant]. Do not connect this bitstream to "
            "it. %s",
            advice,
        )


def _other_architecture(
    design: Design, board: Board, plan: ClockPlan, pins: Mapping[str, Named]
) -> str:
    """Route the others, to name one that passes at this clock."""
    from pidfpga.boards.flow.implement import implement
    from pidfpga.hdl import Loop

    for architecture in AUTOMATIC:
        if architecture == design.schedule.architecture:
            continue
        with (
            suppress(InputError, CheckFailed),
            tempfile.TemporaryDirectory(prefix="pidfpga-") as scratch,
        ):
            other = design.replace(hardware={"architecture": architecture})
            _log.info("Trying the %s core in its place", architecture)
            routed = implement(Loop(other), board, plan, pins, scratch, "trial", seeds=(1,))
            return (
                f'Or set hardware.architecture = "{architecture}", which reaches '
                f"{routed.fmax / 1e6:.1f} MHz."
            )
    return "No other architecture passes at this clock and Ts."


def discard_results(folder: Path, name: str) -> None:
    """Remove an earlier build's bitstream and report, which would pass for this one's."""
    with _turn(folder, name):
        _discard(folder, name)


def _turn(folder: Path, name: str) -> AbstractContextManager[None]:
    return exclusive(f"build {name} in {folder.resolve()}")


def _discard(folder: Path, name: str) -> None:
    # Any other name is refused later, and could point outside the folder.
    if name.isidentifier():
        discard_bitstreams(folder, name)
        for report in filter(written_by_pidfpga, _reports(folder, name)):
            report.unlink()
