"""What the datapath relies on, stated for the proofs.

No function here builds gateware. Each hands a claim to the core's `Probe`, which ignores it unless
a proof is being made. `sim.formal` then proves every claim, and assumes none.
"""

from amaranth import Value

from pidfpga.hdl.lib.ports import shape_of

from .datapath import Datapath
from .probe import Probe


def show_strobe_state(probe: Probe, ready: Value, busy: Value, waking: Value) -> None:
    """Show the registers that refuse early strobes. The proof holds them to a count of its own."""
    probe.watch(ready=ready, busy=busy, waking=waking)


def total_fits(path: Datapath, total: Value) -> None:
    """v fits its register."""
    path.probe.fits("total", total, shape_of(path.widths.total), path.schedule.total)
