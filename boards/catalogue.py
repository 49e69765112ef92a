"""The built-in boards. They repeat a few facts of amaranth-boards, which is slow to import."""

from dataclasses import replace
from fractions import Fraction

from pidfpga.common.errors import InputError
from pidfpga.common.suggestions import did_you_mean

from .board import Board, header_pins, pmod_pins
from .families.devices import DEVICES, Device
from .platforms import own_board

_MHZ = Fraction(10**6)
# The fastest rates of FTDI's bridges: the FT232H, FT2232H and FT4232H; and the FT231X.
_HIGH_SPEED_BAUD = 12_000_000
_FULL_SPEED_BAUD = 3_000_000

_ICEBREAKER = Board(
    name="icebreaker",
    device=DEVICES["up5k"],
    platform="amaranth_boards.icebreaker:ICEBreakerPlatform",
    oscillator=12 * _MHZ,
    pins=pmod_pins("pmod_0"),
    programmer="ice40_generic",
    fastest_baud=_HIGH_SPEED_BAUD,
)
_ICESTICK = Board(
    name="icestick",
    device=DEVICES["hx1k"],
    platform="amaranth_boards.icestick:ICEStickPlatform",
    oscillator=12 * _MHZ,
    pins=pmod_pins("pmod_0"),
    programmer="ice40_generic",
    fastest_baud=_HIGH_SPEED_BAUD,
)
_HX8K_EVN = Board(
    name="hx8k-evn",
    device=DEVICES["hx8k"],
    platform="amaranth_boards.ice40_hx8k_b_evn:ICE40HX8KBEVNPlatform",
    oscillator=12 * _MHZ,
    pins=header_pins("j_2", 9, 10, 11, 12, 13, 14, 17),
    programmer="ice40_generic",
    fastest_baud=_HIGH_SPEED_BAUD,
)
_UPDUINO = Board(
    name="upduino",
    device=DEVICES["up5k"],
    platform="amaranth_boards.upduino_v3:UpduinoV3Platform",
    oscillator=12 * _MHZ,
    pins=header_pins("j_0", 7, 8, 9, 10, 11, 12, 13),
    programmer="ice40_generic",
    # That name stands for an FT2232H, and this board has an FT232H.
    programmer_options=("--cable", "ft232"),
    fastest_baud=_HIGH_SPEED_BAUD,
)
_ORANGECRAB = Board(
    name="orangecrab",
    device=Device.of("LFE5U-25F", "MG285", "8"),
    platform="amaranth_boards.orangecrab_r0_2:OrangeCrabR0_2_25FPlatform",
    oscillator=48 * _MHZ,
    pins=header_pins("io_0", 10, "cipo", "sck", 5, 6, 9, 11),
    programmer="orangeCrab",
)


def _ulx3s(size: int) -> Board:
    return Board(
        name=f"ulx3s-{size}f",
        device=Device.of(f"LFE5U-{size}F", "BG381", "6"),
        platform=f"amaranth_boards.ulx3s:ULX3S_{size}F_Platform",
        oscillator=25 * _MHZ,
        pins=header_pins("gpio_0", "0+", "1+", "2+", "3+", "4+", "5+", "6+"),
        programmer="ulx3s",
        fastest_baud=_FULL_SPEED_BAUD,
    )


def _ecpix5(size: int) -> Board:
    return Board(
        name=f"ecpix5-{size}",
        device=Device.of(f"LFE5UM5G-{size}F", "BG554", "8"),
        platform=f"amaranth_boards.ecpix5:ECPIX5{size}Platform",
        oscillator=100 * _MHZ,
        pins=pmod_pins("pmod_0"),
        programmer="ecpix5",
        fastest_baud=_HIGH_SPEED_BAUD,
    )


BOARDS = {
    board.name: board
    for board in (
        _ICEBREAKER,
        _ICESTICK,
        _HX8K_EVN,
        _UPDUINO,
        replace(_ulx3s(85), name="ulx3s"),
        *map(_ulx3s, (12, 25, 45, 85)),
        replace(_ecpix5(85), name="ecpix5"),
        *map(_ecpix5, (45, 85)),
        _ORANGECRAB,
    )
}


def find_board(name: str) -> Board:
    """A built-in board, or a platform given as `package.module:Class` or `path/file.py:Class`."""
    if ":" in name:
        return own_board(name)
    if name.lower() not in BOARDS:
        raise InputError(
            f"The board {name!r} is unknown.{did_you_mean(name.lower(), BOARDS)} Use one of "
            f"{', '.join(BOARDS)}, or your own platform as file.py:Class."
        )
    return BOARDS[name.lower()]
