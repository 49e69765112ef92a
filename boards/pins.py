"""Which pin has which job."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from amaranth.build import Subsignal

from ..model import InputError
from ..model.suggestions import did_you_mean
from ..model.wiring import Role
from .board import Board
from .platforms import leds, make_platform, oscillator
from .pll import PLL_PADS

#: One pin, or those of a word with the lowest bit first.
Named = str | Sequence[str]


def each_pin(named: Named) -> list[str]:
    return [pin.strip() for pin in ([named] if isinstance(named, str) else named)]


def assign_pins(
    board: Board, overrides: Mapping[str, Named], roles: Mapping[str, Role]
) -> dict[str, Named]:
    """The pins for each role: the board's default, or those in `overrides`. Runs no tool."""
    platform = make_platform(board.platform)
    chosen: dict[str, Named] = {
        role: pin
        for role, pin in ({**board.pins} | _uart_pins(platform)).items()
        if role in roles and roles[role][1] == 1
    }
    for role, named in overrides.items():
        if role.lower() not in roles:
            raise InputError(
                f"board.pins.{role} is not a pin of this loop.{did_you_mean(role, roles)} "
                f"Use {', '.join(roles)}; or hold, freeze, enable or active."
            )
        pins, width = each_pin(named), roles[role.lower()][1]
        if len(pins) != width:
            raise InputError(
                f"board.pins.{role} has {len(pins)} pins, and needs {width}. "
                + ("List them with the lowest bit first." if width > 1 else "Give one.")
            )
        chosen[role.lower()] = pins if width > 1 else pins[0]
    if missing := [role for role in roles if role not in chosen]:
        raise InputError(
            f"{board.name} has no default pins for {', '.join(missing)}. Set them in board.pins."
        )

    known = package_pins(platform)
    users = dict.fromkeys(resource_pins(platform, oscillator(platform)), "the clock")
    users |= {pin: "an LED" for led in leds(platform) for pin in resource_pins(platform, led)}
    for role, name in ((key, pin) for key in roles for pin in each_pin(chosen[key])):
        setting, spelling = f'board.pins.{role} = "{name}"', name.lower()
        if spelling not in known:
            connectors = ", ".join(f"{name}_{number}" for name, number in platform.connectors)
            raise InputError(
                f"{setting} is not a 3.3 V pin of {board.name}.{did_you_mean(spelling, known)} "
                f"Give a package pin, or connector:pin. The connectors are: {connectors or 'none'}."
            )
        pin = known[spelling]
        if pin in users:
            raise InputError(f"{setting} is the pin that {users[pin]} uses, {pin}. Choose another.")
        if roles[role][0] == "in" and pin in PLL_PADS.get(board.device.package, ()):
            raise InputError(f"{setting} is the PLL's pin, which cannot be read. Choose another.")
        users[pin] = role
    return {role: chosen[role] for role in roles}


def uses_usb_serial(board: Board, pins: Mapping[str, Named]) -> bool:
    """Whether either of the UART's `pins` leads to the board's own USB serial port."""
    platform = make_platform(board.platform)
    known = package_pins(platform)
    return any(
        known[each_pin(pins[role])[0].lower()] == pin for role, pin in _uart_pins(platform).items()
    )


def _uart_pins(platform: Any) -> dict[str, str]:
    uart = platform.resources.get(("uart", 0))
    lines = (line for line in (uart.ios if uart else ()) if line.name in ("rx", "tx"))
    return {f"uart_{line.name}": resource_pins(platform, line)[0] for line in lines}


def package_pins(platform: Any) -> dict[str, str]:
    """The package pin for each spelling, in lower case, of a pin that the loop may use."""
    connected = _connector_pins(platform)
    pins = {*connected.values()} | {
        pin
        for resource in platform.resources.values()
        for pin, attributes in _pins(resource, {}, connected)
        # Only ECP5 platforms state a pin's voltage.
        if "33" in str(attributes.get("IO_TYPE", "LVCMOS33"))
    }
    return {name.lower(): pin for name, pin in (connected | {pin: pin for pin in pins}).items()}


def resource_pins(platform: Any, resource: Any) -> list[str]:
    """The package pins of one of the platform's resources."""
    return [pin for pin, _ in _pins(resource, {}, _connector_pins(platform))]


def _connector_pins(platform: Any) -> dict[str, str]:
    links = {name: pin for connector in platform.connectors.values() for name, pin in connector}
    # One connector may be plugged into another.
    while any(pin in links for pin in links.values()):
        links = {name: links.get(pin, pin) for name, pin in links.items()}
    return links


def _pins(
    signal: Any, inherited: dict[str, Any], connected: Mapping[str, str]
) -> Iterator[tuple[str, dict[str, Any]]]:
    attributes = inherited | dict(signal.attrs)
    part: Any
    for part in signal.ios:
        if isinstance(part, Subsignal):
            yield from _pins(part, attributes, connected)
            continue
        names = [*part.p.names, *part.n.names] if hasattr(part, "p") else part.names
        yield from ((connected.get(name, name), attributes) for name in names)
