"""From PID gains in real units to a verified fixed-point FPGA core and bitstream.

A `Design` is a loop as the hardware will run it. Each job takes one, or the path of a TOML spec:
`check`, `simulate`, `sweep`, `tune`, `explore`, `replay`, `verilog`, `verify`, `build`, `program`
and `connect`. `fit` finds a plant from a log. Results print as tables, and most have `plot()`.
Bad input raises `InputError`. More is in `pidfpga.model`, `.hdl`, `.sim`, `.boards` and `.host`.

Examples
--------
>>> from pidfpga import Design, Plant, build, pid, simulate, tune
>>> design = Design.from_controller(
...     pid(0.01, 0.1),
...     clock="12 MHz",
...     Ts="1 ms",
...     input={"bits": 12, "range": [-4000, 4000], "unit": "rpm"},
...     output={"bits": 12, "range": [-24, 24], "unit": "V"},
...     plant=Plant(160, (0.04, 0.005)),
... )
>>> tuned = tune(design, kind="PI")
>>> run = simulate(tuned.design)
>>> run.stable
True
>>> run.plot().savefig("step.png")

`build(tuned.design)` then leaves a bitstream, the Verilog and a report in build/.
"""

from typing import TYPE_CHECKING

from pidfpga.common.lazy import lazy_names

if TYPE_CHECKING:
    from pidfpga.common.errors import CheckFailed, InputError
    from pidfpga.jobs.build import Build, build
    from pidfpga.jobs.check import check
    from pidfpga.jobs.evidence import Evidence
    from pidfpga.jobs.exploration import Exploration, explore
    from pidfpga.jobs.export import verilog
    from pidfpga.jobs.fitting import fit
    from pidfpga.jobs.live import connect
    from pidfpga.jobs.loading import program
    from pidfpga.jobs.replay import replay
    from pidfpga.jobs.simulation import Simulation, simulate
    from pidfpga.jobs.sweeping import sweep
    from pidfpga.jobs.target import design_for
    from pidfpga.jobs.tuning import Tuned, tune
    from pidfpga.jobs.verifying import verify
    from pidfpga.model.closed_loop.delays import loop_of
    from pidfpga.model.controllers import c2d, pid, pid2, pidstd, pidstd2
    from pidfpga.model.design.design import Design
    from pidfpga.model.linear.margins import SampledLoop
    from pidfpga.model.linear.plant import Plant
    from pidfpga.model.linear.systems import as_plant
    from pidfpga.model.spec.reader import load_spec

    __version__: str

__all__ = [
    "Build",
    "CheckFailed",
    "Design",
    "Evidence",
    "Exploration",
    "InputError",
    "Plant",
    "SampledLoop",
    "Simulation",
    "Tuned",
    "as_plant",
    "build",
    "c2d",
    "check",
    "connect",
    "design_for",
    "explore",
    "fit",
    "load_spec",
    "loop_of",
    "pid",
    "pid2",
    "pidstd",
    "pidstd2",
    "program",
    "replay",
    "simulate",
    "sweep",
    "tune",
    "verify",
    "verilog",
]

if not TYPE_CHECKING:
    _find, _listing = lazy_names(__name__)

    def __getattr__(name):
        if name == "__version__":
            from importlib.metadata import version

            return version("pidfpga")
        return _find(name)

    def __dir__():
        return sorted({*_listing(), "__version__"} - {"TYPE_CHECKING", "lazy_names"})
