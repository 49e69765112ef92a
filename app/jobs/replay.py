"""Replays a CSV file through a design."""

import logging
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Literal

from pidfpga.boards import Device
from pidfpga.common.csv.named_columns import read_rows
from pidfpga.common.errors import InputError
from pidfpga.model import Design, FloatModel, GoldenModel

_log = logging.getLogger(__name__)
_CHUNK = 4096


def replay(
    design: Design,
    data: str | Path,
    *,
    on: Literal["float", "model", "rtl", "netlist"] = "model",
    simulator: Literal["verilator", "icarus"] = "verilator",
    device: str | Device = "up5k",
) -> Iterator[float]:
    """u for each row of `data`, in the spec's units. Memory does not grow with the file.

    Where readings are averaged, a row is one reading, and each whole sample gives one u. A netlist
    is for `device`.
    """
    samples = _samples(design, Path(data))
    if on in ("rtl", "netlist"):
        from pidfpga.sim import run_rtl

        u = run_rtl(
            design, samples, simulator=simulator, netlist=device if on == "netlist" else None
        )
        yield from map(design.output.value, u)
        return
    model = FloatModel(design) if on == "float" else GoldenModel(design)
    while chunk := list(islice(samples, _CHUNK)):
        counts = model.run(**{name: [sample[name] for sample in chunk] for name in chunk[0]})
        yield from map(design.output.value, counts.tolist())


def _samples(design: Design, path: Path) -> Iterator[dict[str, int]]:
    """Each row, in counts."""
    output, built = design.output, design.config.inputs
    scales = {"r": design.reference, "y": design.input, "ff": output.differences()}
    scales |= {"u_manual": output, "i_preset": output}
    switches = {"hold": None, "manual": "u_manual", "preset": "i_preset"}
    scales |= {"y_outer": design.reference} if design.outer else {}
    switches |= {name: None for name in ("freeze", "relay", "restart") if name in built}
    choices = {"channel": design.channels, "select": len(design.rows)}
    choices = {name: count for name, count in choices.items() if name in built}
    required = ["r", "y", *choices, *["y_outer"] * bool(design.outer)]
    optional, rows = [name for name in (*scales, *switches) if name not in required], 0
    units = {name: scale.unit for name, scale in scales.items() if scale.unit}
    for line, row in read_rows(path, required, optional, units=units):
        sample = {}
        try:
            for name, value in row.items():
                if name not in built:
                    if value:
                        raise InputError(
                            f"{name} = {value:g}, but this core has no such input. "
                            "Add it to hardware.features, or remove the column."
                        )
                elif name in scales:
                    sample[name] = scales[name].count(value, name)
                elif name in choices:
                    if value not in range(choices[name]):
                        raise InputError(
                            f"There is no {name} {value:g}. Give 0 to {choices[name] - 1}."
                        )
                    sample[name] = int(value)
                elif value not in (0, 1):
                    raise InputError(f"{name} = {value:g} is a switch. Give 0 or 1.")
                elif value and switches[name] not in (None, *row):
                    raise InputError(f"{name} is 1, which needs a column {switches[name]}. Add it.")
                else:
                    sample[name] = int(value)
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        rows += 1
        yield sample
    if spare := rows % design.sampling.readings:
        _log.warning("%s: the last %d rows are too few for an average, and give no u.", path, spare)
