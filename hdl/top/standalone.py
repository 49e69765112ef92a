"""What a spec exports: its core, with any registers, bus and stream around it."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from pidfpga.hdl.bus.axi_lite import AxiLite
from pidfpga.hdl.bus.axi_stream import SAMPLE_PORTS, Stream
from pidfpga.hdl.bus.serial_link import SerialLink
from pidfpga.hdl.bus.wishbone import Wishbone
from pidfpga.model import Design
from pidfpga.model.registers.frames import bit_clocks

from .choose_core import make_core
from .with_channel_registers import make_regulator
from .with_registers import Regulator


class _Assembly(wiring.Component):
    """Components side by side, with all their ports but the `hidden` ones."""

    def __init__(self, parts: dict[str, wiring.Component], hidden: tuple[str, ...]) -> None:
        self._parts = parts
        self._owners = {
            name: part
            for part in parts.values()
            for name in part.signature.members
            if name not in hidden
        }
        super().__init__(
            {name: part.signature.members[name] for name, part in self._owners.items()}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for name, part in self._parts.items():
            m.submodules[name] = part
        for name, part in self._owners.items():
            inner, outer = getattr(part, name), getattr(self, name)
            m.d.comb += (
                inner.eq(outer) if self.signature.members[name].flow == In else outer.eq(inner)
            )
        return m


def serial_link(regulator: Regulator) -> SerialLink:
    design = regulator.design
    return SerialLink(regulator.bus, bit_clocks(design.sampling.clock, design.spec.hardware.baud))


def make_top(design: Design, *, divider: int | None = None) -> wiring.Component:
    """What `pidfpga verilog` writes. Without registers or a stream, it is the core.

    `divider` overrides that register's value after reset, for simulation.
    """
    hardware = design.spec.hardware
    parts: dict[str, wiring.Component] = {}
    if hardware.coefficients == "registers":
        parts["regulator"] = controller = make_regulator(design, divider=divider)
        if hardware.bus == "uart":
            parts["bridge"] = serial_link(controller)
        else:
            parts["bridge"] = (Wishbone if hardware.bus == "wishbone" else AxiLite)(controller.bus)
    else:
        parts["core"] = make_core(design)
    if hardware.stream:
        parts["stream"] = Stream(next(iter(parts.values())))
    if len(parts) == 1:
        return parts["core"]
    return _Assembly(parts, SAMPLE_PORTS if hardware.stream else ())
