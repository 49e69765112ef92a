"""The `pidfpga` command. Each job is also a Python call."""

from typing import TYPE_CHECKING

from pidfpga.common.lazy import lazy_names
from pidfpga.jobs.check import summarise
from pidfpga.jobs.replay import replay
from pidfpga.jobs.target import design_for

from .main import main

if TYPE_CHECKING:
    from pidfpga.jobs.build import Build, build
    from pidfpga.jobs.evidence import Check, Evidence, gather_evidence
    from pidfpga.jobs.exploration import Exploration, explore
    from pidfpga.jobs.simulation import Simulation, simulate, sweep
    from pidfpga.jobs.tuning import Tuned, tune_spec, with_plant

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
