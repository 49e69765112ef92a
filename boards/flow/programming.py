"""Loads a bitstream with openFPGALoader."""

import logging
import re
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from pidfpga.boards.board import Board
from pidfpga.common.errors import CheckFailed, InputError

from .build_record import HEADER_BYTES, BuildRecord, family_of

_log = logging.getLogger(__name__)
_TIMEOUT_SECONDS = 600
# Colours and progress bars.
_DECORATION = re.compile(r"\x1b\[[0-9;]*m|[\w ]+: \[[= ]*\] *[\d.]+%")
# openFPGALoader exits with 0 after many failures of an iCE40 or of DFU, so its lines are read too.
_FAILED_LINE = re.compile(
    r"(^|\s)(FAIL|Fail|Error)$|^(FAIL|Error):|Fails to send packet \w"
    r"|(download:|DFU download|Verification|Read ID|disable protection) failed"
)
# An OrangeCrab leaves the bus once it has the whole bitstream, before the last questions.
_HARMLESS_LINE = re.compile(r"Error: (fail to get status|Fail to release interface)")
# openFPGALoader's words for a failure, and the way out. The first that is found counts.
_ADVICE = {
    r"no dfu compatible device|fail to open dfu": (
        "No board in its bootloader was found. Plug the OrangeCrab in with its button held, and "
        "with a USB cable that carries data. On Linux it also needs openFPGALoader's udev rules."
    ),
    r"fail to claim (device|interface)": (
        "The board was found, but could not be opened. Close any other program that uses it, such "
        "as dfu-util. On Linux, install openFPGALoader's udev rules and plug the board in again. "
        "On Windows, give it the WinUSB driver with Zadig."
    ),
    r"device not found|no device found|unable to find": (
        "No board was found. Check the USB cable, which must carry data, and the board's name. An "
        "ECPIX-5 R03 needs `-- --cable ft4232`."
    ),
    r"usb_open\(\) failed|permission denied|access denied|libusb_error_access": (
        "You may not use the USB device. On Linux, install openFPGALoader's udev rules and plug "
        "the board in again. On Windows, give it the WinUSB driver with Zadig."
    ),
    r"unable to claim|resource busy": (
        "Another program has the board. Close any terminal or `pidfpga live` that uses it."
    ),
    r"block protection is set": (
        "The flash is write-protected, so it still holds the old design. "
        "Add `-- --unprotect-flash`."
    ),
    r"cdone\W+fail": (
        "The FPGA did not start from this bitstream, so do not rely on its pins. Check that the "
        "board is the one named, and its jumpers, and retry."
    ),
    r"download:? failed|fails to send packet|dfuerror|poll state|fail to change state": (
        "The download broke off. Plug the board in again with its button held, and retry."
    ),
    r"mismatch": "The bitstream is for another FPGA. Build again with the right --board.",
}
_OTHER_ADVICE = "The board may hold its old design, or none. Plug it in again, and retry."


def program(
    bitstream: str | Path, board: Board, *, flash: bool = False, options: Sequence[str] = ()
) -> None:
    """Load into the FPGA, or with `flash` for good. iCE40 boards and the OrangeCrab always flash.

    `options` go to openFPGALoader as they are. A bitstream is refused if its record shows that it
    is for another board, or that it has been changed.
    """
    path = Path(bitstream)
    _require_suited(path, board)
    if not (board.programmer or options):
        raise InputError(f"{board.name} has no known programmer. Add its options: -- --board NAME")
    tool = shutil.which("openFPGALoader")
    if tool is None:
        raise InputError(
            "openFPGALoader is not installed. It is not on pip: use your system's package "
            "openfpgaloader, or the OSS CAD Suite."
        )
    command = [tool]
    if board.programmer:
        command += ["--board", board.programmer, *board.programmer_options]
    if flash:
        command.append("--write-flash")
    _log.info("Programming %s", board.name)
    _run_loader([*command, *options, str(path.resolve())])


def _require_suited(bitstream: Path, board: Board) -> None:
    if not bitstream.is_file():
        raise InputError(f"{bitstream} does not exist. Run `pidfpga build` first.")
    record = BuildRecord.beside(bitstream)
    if record:
        record.require_match(bitstream, board)
    with bitstream.open("rb") as file:
        head = file.read(HEADER_BYTES)
    # Only an ECP5's bitstream names its part.
    part = board.device.part.encode() if board.device.family == "ecp5" else b""
    if family_of(bitstream) != board.device.family or part not in head:
        raise InputError(
            f"{bitstream} is not a bitstream for the {board.device.part} of {board.name}. "
            "Give the --board that it was built for."
        )
    if record is None:
        _log.warning(
            "%s has no record of what it was built from, so it may be out of date or for another "
            "board. `pidfpga build` writes one.",
            bitstream,
        )
    elif record.emulated:
        _log.warning(
            "%s runs an emulated plant: it reads no sensor and drives no actuator.", bitstream
        )


def _run_loader(command: Sequence[str]) -> None:
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=_TIMEOUT_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise CheckFailed("openFPGALoader hung. Plug the board in again, and retry.") from None
    # A message can follow a progress bar on its line, and the bars would push it out of sight.
    lines = [line.strip() for line in _DECORATION.sub("", done.stdout).splitlines()]
    failed = any(_FAILED_LINE.search(line) and not _HARMLESS_LINE.match(line) for line in lines)
    if done.returncode or failed:
        said = "\n".join(filter(None, lines))
        advice = (text for words, text in _ADVICE.items() if re.search(words, said.lower()))
        raise CheckFailed(f"openFPGALoader failed:\n{said[-1000:]}\n{next(advice, _OTHER_ADVICE)}")
