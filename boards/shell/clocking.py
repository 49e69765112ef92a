"""The gateware that makes a board's clock and reset."""

import math
from fractions import Fraction
from typing import Any

from amaranth import ClockSignal, Const, Elaboratable, Instance, Module, ResetSignal, Signal, Value
from amaranth.lib import io
from amaranth.lib.cdc import AsyncFFSynchronizer, FFSynchronizer

from pidfpga.boards.families.devices import Device
from pidfpga.boards.families.pll import PLL_PADS, ClockPlan
from pidfpga.boards.platforms import oscillator

from .pins import resource_pins

# An iCE40's block RAM reads 0 for about 3 us after configuration. This leaves Amaranth's margin.
_ICE40_WAKING = Fraction(15, 10**6)


class Clocking(Elaboratable):
    """Drives the `sync` domain, which is in reset while the PLL is not locked.

    Reset ends at a clock edge, a few after the lock. On an iCE40 the first lasts 15 us longer.

    Attributes
    ----------
    stopped
        High in reset. It rises as soon as the lock is lost, even if the clock has stopped.
    """

    def __init__(self, device: Device, plan: ClockPlan) -> None:
        self.stopped = Signal()
        self._device, self._frequency = device, plan.frequency
        self._parameters: dict[str, Any] = {f"p_{key}": n for key, n in plan.parameters.items()}

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        resource = oscillator(platform)
        port = platform.request(resource.name, resource.number, dir="-")
        locked: Value = Signal(name="locked")
        if not self._parameters:
            m.d.comb += ClockSignal().eq(_read(m, port))
            locked = Const(1)
        elif self._device.family == "ecp5":
            m.submodules.pll = self._ecp5_pll(_read(m, port), locked)
        elif resource_pins(platform, resource)[0] in PLL_PADS.get(self._device.package, ()):
            m.submodules.pll = self._ice40_pll("PAD", {"i_PACKAGEPIN": port.io}, locked)
        else:
            m.submodules.pll = self._ice40_pll("CORE", {"i_REFERENCECLK": _read(m, port)}, locked)
        # This catches a loss of lock between two edges, and lasts until reset has taken over.
        unlocked = Signal()
        m.submodules.lock_catcher = AsyncFFSynchronizer(~locked, unlocked, stages=4)
        ready: Value = ~unlocked
        if self._device.family == "ice40":
            ready &= self._awake(m, ready)
        steady = Signal()
        m.submodules.synchroniser = FFSynchronizer(ready, steady, stages=3)
        m.d.comb += [ResetSignal().eq(~steady), self.stopped.eq(unlocked | ~steady)]
        return m

    def _awake(self, m: Module, locked: Value) -> Value:
        """High once the block RAM works. Only locked clocks count, as the others may be fast."""
        clocks = math.ceil(self._frequency * _ICE40_WAKING)
        top = clocks.bit_length()
        timer = Signal(top + 1, init=(1 << top) - clocks, reset_less=True)
        with m.If(locked & ~timer[top]):
            m.d.sync += timer.eq(timer + 1)
        return timer[top]

    def _ice40_pll(self, variant: str, reference: dict[str, Any], locked: Value) -> Instance:
        return Instance(
            f"SB_PLL40_{variant}",
            **self._parameters,
            **reference,
            p_FEEDBACK_PATH="SIMPLE",
            i_RESETB=1,
            i_BYPASS=0,
            o_PLLOUTGLOBAL=ClockSignal(),
            o_LOCK=locked,
        )

    def _ecp5_pll(self, reference: Value, locked: Value) -> Instance:
        feedback = Signal()
        return Instance(
            "EHXPLLL",
            **self._parameters,
            p_FEEDBK_PATH="CLKOP",
            p_CLKOP_ENABLE="ENABLED",
            p_CLKOS_ENABLE="ENABLED",
            p_CLKOP_CPHASE=self._parameters["p_CLKOP_DIV"] - 1,
            p_CLKOS_CPHASE=self._parameters["p_CLKOS_DIV"] - 1,
            # By default the PLL's internal lock stays high once it has been high.
            p_INT_LOCK_STICKY="DISABLED",
            p_PLL_LOCK_MODE=0,
            # The loop filter that ecppll sets.
            a_ICP_CURRENT="12",
            a_LPF_RESISTOR="8",
            a_MFG_ENABLE_FILTEROPAMP="1",
            a_MFG_GMCREF_SEL="2",
            i_CLKI=reference,
            i_CLKFB=feedback,
            i_RST=0,
            i_STDBY=0,
            o_CLKOP=feedback,
            o_CLKOS=ClockSignal(),
            o_LOCK=locked,
        )


def _read(m: Module, port: Any) -> Value:
    m.submodules.oscillator = buffer = io.Buffer(io.Direction.Input, port)
    return buffer.i
