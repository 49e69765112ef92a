"""Designs for tests."""

import os
import shutil
from pathlib import Path

import pytest

from pidfpga.model import Design, Spec, parse_spec

EXAMPLES = Path(__file__).parent.parent / "examples"
CASES = Path(__file__).parent / "cases"
#: Multiplies the number of cases in each property test.
SCALE = int(os.environ.get("PIDFPGA_TEST_SCALE", "1"))
ARCHITECTURES = ("pipelined", "low_latency", "shared", "serial")
FORMULAS = ("ForwardEuler", "BackwardEuler", "Trapezoidal")
ANTI_WINDUP = ("conditional", "clamp", "back_calculation", "none")
FEATURES = ["feedforward", "hold", "manual", "preset", "sticky_flags"]
# .ci/run installs it, so nothing is skipped there.
needs_icarus = pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus is optional")


def refined(**keys):
    """As `design`, with clocks enough for any blocks."""
    return design(timing={"clock": 4096, "Ts": 1}, **keys)


def design(**keys):
    """By default in 16-bit counts with Ts = 1 s, one sample a clock: Ki and Kd are per sample."""
    sections = {name: keys.pop(name) for name in Spec.model_fields if name in keys}
    controller = {"Kp": 0, "DFormula": "BackwardEuler"} | keys
    return Design(
        parse_spec({"timing": {"clock": 1, "Ts": 1}, "controller": controller} | sections)
    )
