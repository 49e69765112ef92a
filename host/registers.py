"""A core's registers, by name."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol

from pidfpga.common.errors import InputError
from pidfpga.model.registers.map import MAGIC, VERSION, Command, RegisterMap

from .link import BoardWasReset, LinkError

_log = logging.getLogger(__name__)


class Transport(Protocol):
    """Any way to the registers, by word address: a `Link`, or a bus of your own."""

    def read(self, address: int, count: int = 1) -> list[int]: ...

    def write(self, address: int, word: int) -> None: ...


def read_identity(bus: Transport) -> tuple[int, int]:
    """The version of the board's register map, and the checksum of its build."""
    magic, version, build = bus.read(0, 3)
    if magic != MAGIC:
        raise LinkError("What answered is not a pidfpga core. Check the port or the address.")
    return version, build


def read_build(bus: Transport) -> int:
    """The checksum of a board whose register map this driver knows."""
    version, build = read_identity(bus)
    if version > VERSION:
        raise InputError(f"The board has register map {version}, not {VERSION}. Update pidfpga.")
    return build


class Registers:
    """Where there are channels, `channel` is the one that is meant."""

    def __init__(self, register_map: RegisterMap, bus: Transport) -> None:
        self.map, self.bus = register_map, bus
        self.channel = 0

    def get(self, name: str) -> int:
        register = self.map[name]
        return register.from_words(self.bus.read(register.address, register.words))

    def put(self, **values: int) -> None:
        for name, value in values.items():
            register = self.map[name]
            for n, word in enumerate(register.to_words(int(value))):
                self.bus.write(register.address + n, word)

    def physical(self, name: str) -> float:
        scale = self.map[name].scale
        assert scale is not None
        return scale.value(self.get(name))

    def select(self) -> None:
        """Make the board show the channel. A reset or another program may have chosen another."""
        if not self._selected():
            self.put(channel=self.channel)

    def select_to_read(self) -> None:
        """As `select`. Reading does no harm after a reset, so that is only a warning."""
        try:
            self.select()
        except BoardWasReset:
            _log.warning("The board has been reset, so it runs with the values of its build.")
            self.select()

    @contextmanager
    def reading(self) -> Iterator[None]:
        """All that is read within belongs to the channel, or else this raises."""
        self.select_to_read()
        yield
        self._require_selected()

    def commit(self, values: Mapping[str, int], also: int = 0) -> None:
        # An earlier program may have left writes that it never committed.
        self.put(command=Command.DISCARD)
        self.put(**values)
        self._require_selected()
        self.put(command=Command.COMMIT | also)

    def _selected(self) -> bool:
        return "channel" not in self.map or self.get("channel") == self.channel

    def _require_selected(self) -> None:
        if not self._selected():
            raise BoardWasReset(
                "The board has been reset, or another program has chosen another channel. "
                "Read its state, and try again."
            )
