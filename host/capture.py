"""Samples that a board has recorded."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Capture:
    """The samples that a board has recorded, in the spec's units.

    `time` is in seconds, and 0 at the trigger. A cascade has `y_outer` too. That and r are then in
    `outer_unit`.
    """

    time: NDArray[np.float64]
    r: NDArray[np.float64]
    y: NDArray[np.float64]
    u: NDArray[np.float64]
    input_unit: str = ""
    output_unit: str = ""
    y_outer: NDArray[np.float64] | None = None
    outer_unit: str = ""

    @property
    def reference_unit(self) -> str:
        """The unit of r."""
        return self.input_unit if self.y_outer is None else self.outer_unit

    def save(self, path: str | Path) -> None:
        """Write the samples as a CSV file, which `pidfpga run` and `pidfpga fit` read."""
        units = {"time": "s", "r": self.reference_unit, "y": self.input_unit, "u": self.output_unit}
        if self.y_outer is not None:
            units["y_outer"] = self.outer_unit
        with Path(path).open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(
                f"{name} ({' '.join(unit.split())})" if unit else name
                for name, unit in units.items()
            )
            rows = zip(*(getattr(self, name).tolist() for name in units), strict=True)
            writer.writerows([f"{value:z.15g}" for value in row] for row in rows)
