"""The programs that load a bitstream into a board, and what their messages mean."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Loader:
    """A program that loads bitstreams.

    Loaders exit with 0 after many failures, so what they print is read too, by the regular
    expressions here.
    """

    name: str
    how_to_install: str
    #: The option that takes `Board.programmer`; None if the loader needs no board's name.
    board_option: str | None
    #: The options that make a bitstream outlast a power cycle.
    flash_options: tuple[str, ...]
    #: A line that shows a failure, and one that only seems to.
    failed_line: str
    harmless_line: str | None = None
    #: What the output of every load that worked holds.
    success: str | None = None
    #: The way out, by the loader's words in lower case. The first that is found counts.
    advice: Mapping[str, str]


OPENFPGALOADER = Loader(
    name="openFPGALoader",
    how_to_install=(
        "It is not on pip: use your system's package openfpgaloader, or the OSS CAD Suite."
    ),
    board_option="--board",
    flash_options=("--write-flash",),
    failed_line=(
        r"(^|\s)(FAIL|Fail|Error)$|^(FAIL|Error):|Fails to send packet \w"
        r"|(download:|DFU download|Verification|Read ID|disable protection) failed"
    ),
    # An OrangeCrab leaves the bus once it has the whole bitstream, before the last questions.
    harmless_line=r"Error: (fail to get status|Fail to release interface)",
    advice={
        r"no dfu compatible device|fail to open dfu": (
            "No board in its bootloader was found. Plug the OrangeCrab in with its button held, "
            "and with a USB cable that carries data. On Linux it also needs openFPGALoader's udev "
            "rules."
        ),
        r"fail to claim (device|interface)": (
            "The board was found, but could not be opened. Close any other program that uses it, "
            "such as dfu-util. On Linux, install openFPGALoader's udev rules and plug the board in "
            "again. On Windows, give it the WinUSB driver with Zadig."
        ),
        r"device not found|no device found|unable to find": (
            "No board was found. Check the USB cable, which must carry data, and the board's name. "
            "An ECPIX-5 R03 needs `-- --cable ft4232`."
        ),
        r"usb_open\(\) failed|permission denied|access denied|libusb_error_access": (
            "You may not use the USB device. On Linux, install openFPGALoader's udev rules and "
            "plug the board in again. On Windows, give it the WinUSB driver with Zadig."
        ),
        r"unable to claim|resource busy": (
            "Another program has the board. Close any terminal or `pidfpga live` that uses it."
        ),
        r"block protection is set": (
            "The flash is write-protected, so it still holds the old design. Add `-- "
            "--unprotect-flash`."
        ),
        r"cdone\W+fail": (
            "The FPGA did not start from this bitstream, so do not rely on its pins. Check that "
            "the board is the one named, and its jumpers, and retry."
        ),
        r"download:? failed|fails to send packet|dfuerror|poll state|fail to change state": (
            "The download broke off. Plug the board in again with its button held, and retry."
        ),
        r"mismatch": "The bitstream is for another FPGA. Build again with the right --board.",
    },
)

_DRAG_AND_DROP = "copy the bitstream to the board's USB drive, iCELink, which loads it too."

#: The loader of MuseLab's boards, which have their maker's own programmer, the iCELink.
ICESPROG = Loader(
    name="icesprog",
    how_to_install=f"It is in the OSS CAD Suite. Without it, {_DRAG_AND_DROP}",
    board_option=None,
    # It always writes the flash memory.
    flash_options=(),
    failed_line=r" fail(ed\.|!)|^error (reading|writing) data",
    success=r"(?s)write flash .*\ndone$",
    advice={
        r"icelink open fail": (
            "No board could be opened. Use its USB-C socket, and a cable that carries data. On "
            f"Linux, install the udev rule 60-icesugar.rules. Or {_DRAG_AND_DROP}"
        ),
        r"usage:": "It did not understand the words after --. They are for icesprog.",
    },
)
