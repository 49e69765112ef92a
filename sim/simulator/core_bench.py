"""A simulator that knows a core's ports."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pidfpga.boards.families.devices import Device
from pidfpga.hdl import Core, make_core
from pidfpga.hdl.lib.ports import shape_of
from pidfpga.model import Design
from pidfpga.model.core.widths import widths

from .netlist import netlist_of
from .runner import Simulator

#: A count of clocks, and the ports that hold for them.
Run = tuple[int, Mapping[str, int]]
#: The path of the RAM that holds each channel's I.
INTEGRAL_RAM = "core.integral_ram"


class CoreBench(Simulator):
    """A simulator of the design's core, or of `core`.

    An input that is left out has the design's coefficient of that name, or else 0. With a device as
    `netlist`, it runs the core as synthesised for that. `loads` adds the inputs that overwrite the
    integrator. With channels, that is the one of the channel at the port, which must have had a
    sample since reset.
    """

    def __init__(
        self,
        design: Design,
        *,
        core: Core | None = None,
        netlist: str | Device | None = None,
        loads: bool = False,
        **options: Any,
    ) -> None:
        core = core or make_core(design)
        if netlist:
            options |= {"verilog": netlist_of(core, netlist), "large": True}
        if loads:
            register = f"{INTEGRAL_RAM}[dut.channel]" if design.channels > 1 else "integral"
            options["loadable"] = (register, shape_of(widths(design.core.config).integral))
        super().__init__(core, **options)
        self._idle = {name: design.coefficients.get(name, 0) for name in self.inputs}

    def rows(self, runs: Iterable[Run]) -> list[list[int]]:
        """Turn `runs` into the rows that `Session.play` takes."""
        idle = self._idle
        return [[clocks, *{**idle, **ports}.values()] for clocks, ports in runs]

    def drive(self, clocks: Iterable[Mapping[str, int]]) -> Iterator[dict[str, int]]:
        """Apply the inputs of each clock, and give the outputs after its edge, by name."""
        rows = ({**self._idle, **ports}.values() for ports in clocks)
        for outputs in self.play(map(list, rows)):
            yield dict(zip(self.outputs, outputs, strict=True))
