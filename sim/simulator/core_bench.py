"""A simulator that knows a core's ports."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pidfpga.boards import Device
from pidfpga.hdl import Core, make_core
from pidfpga.hdl.lib.ports import shape_of
from pidfpga.model import Design
from pidfpga.model.core.widths import widths

from .netlist import netlist_of
from .runner import Simulator

#: A count of clocks, and the ports that hold for them.
Run = tuple[int, Mapping[str, int]]


class CoreBench(Simulator):
    """The design's core, or `core`. A port left out is as in `ClockedModel.tick`.

    With a device as `netlist`, it is the core as synthesised for that. `loads` adds the inputs
    that overwrite the integrator.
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
            options["loadable"] = ("integral", shape_of(widths(design.config).integral))
        super().__init__(core, **options)
        self._idle = {name: design.coefficients.get(name, 0) for name in self.inputs}

    def rows(self, runs: Iterable[Run]) -> list[list[int]]:
        """`runs` as `Session.play` takes them."""
        idle = self._idle
        return [[clocks, *{**idle, **ports}.values()] for clocks, ports in runs]

    def drive(self, clocks: Iterable[Mapping[str, int]]) -> Iterator[dict[str, int]]:
        """The outputs after each edge."""
        rows = ({**self._idle, **ports}.values() for ports in clocks)
        for outputs in self.play(map(list, rows)):
            yield dict(zip(self.outputs, outputs, strict=True))
