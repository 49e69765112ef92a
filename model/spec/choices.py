"""The spec's choices that also shape a core."""

from typing import Literal

AntiWindup = Literal["conditional", "clamp", "back_calculation", "none"]

Feature = Literal["feedforward", "hold", "manual", "preset", "sticky_flags"]
