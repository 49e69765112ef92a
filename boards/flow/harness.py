"""Puts a component between two pins, so that all of its paths are timed and none is folded away."""

from typing import Any

from amaranth import Cat, ClockDomain, ClockSignal, Instance, Module, Signal, Value
from amaranth.back import verilog
from amaranth.lib import wiring

# What one LUT4 can reduce, so that the harness is not the critical path.
_XOR_INPUTS = 4


def alone_and_harnessed(component: wiring.Component) -> tuple[str, str]:
    """Verilog of the component, and of the harness with it. Each has a top module `top`.

    The component is elaborated once, since not every component can be elaborated again.
    """
    m = Module()
    sync: Any = ClockDomain()
    m.domains.sync = sync
    m.submodules.core = component
    inputs: dict[str, Any] = {"rst": sync.rst}
    outputs: dict[str, Any] = {}
    for path, member, value in component.signature.flatten(component):
        name = "port_" + "__".join(map(str, path))
        port = Value.cast(value)
        # Amaranth would take an output that nothing drives for an input.
        pin = Signal(len(port), name=name)
        if member.flow == wiring.In:
            m.d.comb += port.eq(pin)
            inputs[name] = pin
        else:
            m.d.comb += pin.eq(port)
            outputs[name] = pin
    ports = [sync.clk, *inputs.values(), *outputs.values()]
    core = verilog.convert(m, name="core", ports=ports, emit_src=False, strip_internal_attrs=True)
    return core.replace("module core(", "module top("), _harness(inputs, outputs) + core


def _harness(inputs: dict[str, Signal], outputs: dict[str, Signal]) -> str:
    """Verilog that feeds the module `core` from a shift register, and XORs its outputs to a pin."""
    m = Module()
    sync: Any = ClockDomain(reset_less=True)
    m.domains.sync = sync
    serial_in, serial_out = Signal(), Signal()
    driven = {name: Signal.like(port, name=name) for name, port in inputs.items()}
    results = {name: Signal.like(port, name=name) for name, port in outputs.items()}
    connections: dict[str, Any] = {f"i_{name}": signal for name, signal in driven.items()}
    connections |= {f"o_{name}": signal for name, signal in results.items()}
    m.submodules.dut = Instance("core", i_clk=ClockSignal(), **connections)

    shift_register = Cat(*driven.values())
    m.d.sync += shift_register.eq(Cat(serial_in, shift_register))
    stage = Signal(len(Cat(*results.values())), name="outputs")
    m.d.sync += stage.eq(Cat(*results.values()))
    while len(stage) > 1:
        groups = [stage[n : n + _XOR_INPUTS].xor() for n in range(0, len(stage), _XOR_INPUTS)]
        stage = Signal(len(groups), name=f"xor{len(groups)}")
        m.d.sync += stage.eq(Cat(*groups))
    m.d.comb += serial_out.eq(stage)
    text: str = verilog.convert(m, ports=[sync.clk, serial_in, serial_out], emit_src=False)
    return text
