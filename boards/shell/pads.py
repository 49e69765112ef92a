"""The FPGA's I/O cells: their settings, their registers, and the iCE40's LED driver."""

from collections.abc import Mapping, Sequence
from typing import Any

from amaranth import ClockSignal, Const, Elaboratable, Instance, Module, Value
from amaranth.build import Attrs, Pins, Resource
from amaranth.lib import io

from pidfpga.boards.families.devices import Device

from .pulls import Pull, can_pull

#: The pins of an iCE40 UltraPlus's LED driver, from RGB0 to RGB2, in each package.
LED_DRIVER_PINS = {"sg48": ("39", "40", "41"), "uwg30": ("A5", "B5", "C5")}
# Values of an SB_IO's PIN_TYPE. The inverter is after the register.
_REGISTERED, _REGISTERED_INVERTED = 0b0101_01, 0b0111_01


def request_pins(
    platform: Any, device: Device, name: str, pins: Sequence[str], pulls: Sequence[Pull] = ()
) -> Any:
    """A port of 3.3 V package pins: an input if it has `pulls`, one for each, or else an output."""
    ports = []
    for bit, pin in enumerate(pins):
        pull = pulls[bit] if pulls and can_pull(device, pulls[bit]) else None
        wire = Pins(pin, dir="i" if pulls else "o")
        platform.add_resources([Resource(name, bit, wire, _settings(device, pull))])
        ports.append(platform.request(name, bit, dir="-"))
    return sum(ports[1:], ports[0])


def _settings(device: Device, pull: Pull | None) -> Attrs:
    if device.family == "ice40":
        return Attrs(IO_STANDARD="SB_LVCMOS", PULLUP=1 if pull else None)
    return Attrs(IO_TYPE="LVCMOS33", PULLMODE=pull.upper() if pull else None)


class RegisteredOutput(Elaboratable):
    """Sends `word` out through the pads' registers, which hold `init` from configuration.

    Amaranth's FFBuffer starts at 0 or undriven, and for a DAC neither is the safe value.
    """

    def __init__(self, device: Device, port: Any, word: Value, init: int) -> None:
        self._device, self._port, self._word, self._init = device, port, word, init

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for bit in range(len(self._word)):
            starts_high = bool(self._init >> bit & 1)
            if self._device.family == "ice40":
                m.submodules[f"pad{bit}"] = self._ice40_pad(bit, starts_high)
                continue
            m.submodules[f"pad{bit}"] = pad = io.Buffer(io.Direction.Output, self._port[bit])
            # One of these two cells starts set and the other clear. Neither is ever reset.
            cell, reset = ("OFS1P3BX", "PD") if starts_high else ("OFS1P3DX", "CD")
            m.submodules[f"register{bit}"] = Instance(
                cell,
                ("i", "SCLK", ClockSignal()),
                ("i", "SP", Const(1)),
                ("i", reset, Const(0)),
                ("i", "D", self._word[bit]),
                ("o", "Q", pad.o),
            )
        return m

    def _ice40_pad(self, bit: int, starts_high: bool) -> Instance:
        """Its register starts at 0, so a bit that must start high is stored inverted."""
        return Instance(
            "SB_IO",
            p_PIN_TYPE=Const(_REGISTERED_INVERTED if starts_high else _REGISTERED, 6),
            p_IO_STANDARD="SB_LVCMOS",
            i_OUTPUT_CLK=ClockSignal(),
            i_D_OUT_0=~self._word[bit] if starts_high else self._word[bit],
            io_PACKAGE_PIN=self._port.io[bit],
        )


def led_driver(channels: Mapping[int, tuple[Any, Value]]) -> Instance:
    """Sinks 2 mA, its least current, from each port while the value beside it is high.

    Boards fit no resistors to the LEDs on these pins, so a plain output would overdrive them.
    """
    connections: dict[str, Any] = {}
    for number in range(3):
        connections[f"p_RGB{number}_CURRENT"] = "0b000001" if number in channels else "0b000000"
        connections[f"i_RGB{number}PWM"] = Const(0)
    for number, (port, lit) in channels.items():
        connections[f"i_RGB{number}PWM"] = lit
        connections[f"o_RGB{number}"] = port.io
    # This mode halves each step of 4 mA.
    return Instance("SB_RGBA_DRV", p_CURRENT_MODE="0b1", i_CURREN=1, i_RGBLEDEN=1, **connections)
