"""Shapes and ports from the model's formats."""

from amaranth import Shape, Signal
from amaranth.lib import wiring

from pidfpga.model.fixed.format import Format


def shape_of(form: Format) -> Shape:
    return Shape(form.bits, form.signed)


def port(flow: wiring.Flow, shape: Shape | int, init: int) -> wiring.Member:
    """A port with an initial value, which amaranth-stubs does not know of."""
    return flow(shape, init=init)  # type: ignore[call-arg]


def named_port(component: wiring.Component, name: str) -> Signal:
    """A port that only some specs have."""
    signal: Signal = getattr(component, name)
    return signal
