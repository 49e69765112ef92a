"""Helpers for the ports of components whose signatures follow from a spec."""

from collections.abc import Collection
from types import SimpleNamespace
from typing import Any

from amaranth import Module, Shape, Signal
from amaranth.lib import wiring

from pidfpga.model.fixed.format import Format


def shape_of(form: Format) -> Shape:
    """The shape of a signal that holds a number in this format."""
    return Shape(form.bits, form.signed)


def port(flow: wiring.Flow, shape: Shape | int, init: int) -> wiring.Member:
    """A port with an initial value, which amaranth-stubs does not know of."""
    return flow(shape, init=init)  # type: ignore[call-arg]


def named_port(component: wiring.Component, name: str) -> Signal:
    """A port that only some specs have."""
    signal: Signal = getattr(component, name)
    return signal


def ports_of(interface: Any) -> dict[str, Signal]:
    """The ports of an interface that has no other interface within it, by name."""
    return {name: getattr(interface, name) for name in interface.signature.members}


def some_ports(component: wiring.Component, names: Collection[str]) -> Any:
    """These ports of a component as an interface of their own, which `wiring.connect` takes."""
    signature = wiring.Signature({name: component.signature.members[name] for name in names})
    return SimpleNamespace(
        signature=signature, **{name: getattr(component, name) for name in names}
    )


def pass_through(
    m: Module, outer: wiring.Component, inner: wiring.Component, names: Collection[str]
) -> None:
    """Wire these ports of `outer` to the ports of the same names on its submodule `inner`."""
    wiring.connect(m, wiring.flipped(some_ports(outer, names)), some_ports(inner, names))
