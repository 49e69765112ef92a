"""The `pidfpga` command: arguments in, text and a status out. It also exports the jobs."""

from typing import TYPE_CHECKING

from pidfpga.common.lazy import lazy_names

from .main import main

if TYPE_CHECKING:
    from pidfpga.jobs.build import Build, build
    from pidfpga.jobs.check import summarise
    from pidfpga.jobs.evidence import Check, Evidence
    from pidfpga.jobs.exploration import Exploration, explore
    from pidfpga.jobs.fitting import with_plant
    from pidfpga.jobs.replay import replay
    from pidfpga.jobs.simulation import Simulation, simulate
    from pidfpga.jobs.sweeping import sweep
    from pidfpga.jobs.target import design_for
    from pidfpga.jobs.tuning import Tuned, tune_spec
    from pidfpga.jobs.verifying import gather_evidence

__all__ = [
    "Build",
    "Check",
    "Evidence",
    "Exploration",
    "Simulation",
    "Tuned",
    "build",
    "design_for",
    "explore",
    "gather_evidence",
    "main",
    "replay",
    "simulate",
    "summarise",
    "sweep",
    "tune_spec",
    "with_plant",
]

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_names(__name__)
