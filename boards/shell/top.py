"""The top of a board: clock, reset, pins and LEDs around a loop."""

from collections.abc import Mapping
from typing import Any

from amaranth import Cat, ClockDomain, Elaboratable, Module, Mux, Value
from amaranth.lib import io

from pidfpga.boards.families.devices import Device
from pidfpga.boards.families.family import ClockPlan
from pidfpga.boards.platforms import leds
from pidfpga.hdl.top.board_loop import Loop
from pidfpga.model.parts.roles import pins_for_roles

from .clocking import Clocking
from .pads import RegisteredOutput, request_pins
from .pins import Named, each_pin, read_pinout, uses_usb_serial
from .pulls import wanted_pulls


class BoardTop(Elaboratable):
    """The whole design on a board: a loop with its clock, reset, pads and LEDs.

    `loop` has the ports and `roles` of a `Loop`. `pins` has each role's package pins. The registers
    of a `Loop`'s parallel words move into the pads, so the pins change at the same clock edges as
    its ports would.
    """

    def __init__(
        self, loop: Any, device: Device, plan: ClockPlan, pins: Mapping[str, Named]
    ) -> None:
        self._loop = loop
        self._device = device
        self._plan = plan
        self._pins = pins
        self._wiring = loop.wiring if isinstance(loop, Loop) else None
        self._records = self._wiring.pins if self._wiring else pins_for_roles(loop.roles)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.sync = ClockDomain()
        m.submodules.clocking = clocking = Clocking(self._device, self._plan)
        m.submodules.loop = self._loop.for_pads(platform) if self._wiring else self._loop
        for role, pins in self._pins.items():
            way = self._loop.roles[role][0]
            if way == "in":
                self._connect_input(m, platform, role, each_pin(pins))
                continue
            port = request_pins(platform, self._device, f"loop_{role}", each_pin(pins))
            if way == "clock":
                self._forward_clock(m, role, port)
            else:
                self._connect_output(m, role, port, clocking.stopped)
        self._hold_high(m, platform)
        self._connect_leds(m, platform)
        return m

    def _connect_input(self, m: Module, platform: Any, role: str, pins: list[str]) -> None:
        pulls = wanted_pulls(role, len(pins), self._wiring)
        port = request_pins(platform, self._device, f"loop_{role}", pins, pulls)
        registered = self._records[role].in_pads
        buffer: Any = io.FFBuffer if registered else io.Buffer
        m.submodules[role] = pad = buffer(io.Direction.Input, port)
        m.d.comb += getattr(self._loop, self._records[role].port).eq(pad.i)

    def _connect_output(self, m: Module, role: str, port: Any, stopped: Value) -> None:
        signal = getattr(self._loop, self._records[role].port)
        if self._wiring and self._records[role].in_pads:
            m.submodules[role] = RegisteredOutput(
                self._device, port, signal, self._wiring.resting_level(role)
            )
            return
        if self._records[role].drives_actuator:
            # Reset acts at a clock edge, and a PLL that has lost its lock may give no more.
            signal = Mux(stopped, self._wiring.resting_level(role) if self._wiring else 0, signal)
        m.submodules[role] = pad = io.Buffer(io.Direction.Output, port)
        m.d.comb += pad.o.eq(signal)

    def _forward_clock(self, m: Module, role: str, port: Any) -> None:
        forwarder: Any = io.DDRBuffer(io.Direction.Output, port)
        m.submodules[role] = forwarder
        # The DAC's clock is inverted, so that it latches in the middle of each word.
        m.d.comb += Value.cast(forwarder.o).eq(0b10 if role == "dac_clk" else 0b01)

    def _hold_high(self, m: Module, platform: Any) -> None:
        """Keep the board's other chips from interfering."""
        pinout = read_pinout(platform)
        used = {pin for pins in self._pins.values() for pin in each_pin(pins)}
        held = [pin for pin in pinout.held_high if pin not in used]
        if pinout.flash_select and uses_usb_serial(pinout, self._pins):
            held.append(pinout.flash_select)
        if held:
            port = request_pins(platform, self._device, "held_high", held)
            m.submodules.held_high = pad = io.Buffer(io.Direction.Output, port)
            m.d.comb += pad.o.eq(-1)

    def _connect_leds(self, m: Module, platform: Any) -> None:
        """Show the two rails and an overrun, on as many LEDs as the board has."""
        ports = []
        for resource in leds(platform):
            led = platform.request(resource.name, resource.number, dir="-")
            ports += [led] if resource.name == "led" else [led.b, led.r, led.g]
        low, high, overrun = self._loop.led_low, self._loop.led_high, self._loop.led_overrun
        signals_by_led_count = {
            0: [],
            1: [Cat(low, high, overrun).any()],
            2: [low | overrun, high | overrun],
            3: [low, high, overrun],
        }
        driver = self._device.traits.pads.led_driver
        driver_pins = driver.pins.get(self._device.package, ()) if driver else ()
        channels = {}
        for number, signal in enumerate(signals_by_led_count[len(ports)]):
            port = ports[number]
            pin = port.io.metadata[0].name
            # The driver can only sink current, which lights an LED that is active low.
            if pin in driver_pins and port.invert[0]:
                channels[driver_pins.index(pin)] = (port, signal)
                continue
            m.submodules[f"led{number}"] = pad = io.Buffer(io.Direction.Output, port)
            m.d.comb += pad.o.eq(signal)
        if driver and channels:
            m.submodules.led_driver = driver.cell(channels)
