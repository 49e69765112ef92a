"""The area and Fmax of any component, by one method, so that figures can be compared."""

import functools
import json
import logging
import shutil
import statistics
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from amaranth.lib import wiring

from pidfpga.boards.families.devices import Device, find_device
from pidfpga.common.cache import cache_path, write_atomically
from pidfpga.common.errors import InputError

from .harness import alone_and_harnessed
from .routing import DoesNotFit, place_and_route
from .synthesis import Resources, run_synthesis
from .yowasp import tool_versions

_log = logging.getLogger(__name__)
_SEEDS = (1, 2, 3)


@dataclass(frozen=True)
class Measurement:
    """The area and Fmax of a component on one device.

    `resources` are of the component alone, and frequencies are in hertz. `critical_path` is that of
    the median seed. If the design does not fit, `shortage` says why, and there is no timing.
    """

    device: Device
    resources: Resources
    fmax_by_seed: dict[int, float]
    critical_path: str
    shortage: str

    @property
    def fits(self) -> bool:
        """Whether the device has room for the component."""
        return not self.shortage

    @property
    def fmax(self) -> float | None:
        """The median Fmax over the seeds; of an even number, the lower of the middle two."""
        return statistics.median_low(self.fmax_by_seed.values()) if self.fits else None


@dataclass(frozen=True)
class Elaborated:
    """A component as Verilog, alone and in its harness, ready to be measured.

    Amaranth is not thread-safe, but these methods are, and this can be pickled.
    """

    alone: str
    harnessed: str

    def synthesise(self, device: str | Device, *, folder: str | Path | None = None) -> Resources:
        """Count the cells of the component alone. With a `folder`, the tools' files stay there."""
        target = find_device(device)

        def run(work: Path) -> dict[str, int]:
            _log.info("Synthesising for the %s", target.part)
            return asdict(run_synthesis(self.alone, target, work / "alone"))

        return Resources(**_cached(run, target, folder, self.alone))

    def measure(
        self,
        device: str | Device,
        *,
        seeds: Sequence[int] = _SEEDS,
        folder: str | Path | None = None,
    ) -> Measurement:
        """Find the component's area and Fmax, as the function `measure` does."""
        if not seeds:
            raise InputError("There are no seeds to measure with. Give at least one.")
        target = find_device(device)
        resources = self.synthesise(target, folder=folder)

        def run(work: Path) -> dict[str, Any]:
            run_synthesis(self.harnessed, target, work)
            runs = []
            for seed in seeds:
                _log.info("Placing and routing on the %s, seed %d", target.part, seed)
                try:
                    timing = place_and_route(target, work, seed).timing
                except DoesNotFit as error:
                    return {"runs": [], "shortage": str(error)}
                runs.append((timing.fmax, seed, timing.critical_path))
            return {"runs": runs, "shortage": ""}

        result = _cached(run, target, folder, self.harnessed, repr(tuple(seeds)))
        by_seed = {seed: fmax for fmax, seed, _ in result["runs"]}
        path = statistics.median_low(result["runs"])[-1] if by_seed else ""
        return Measurement(target, resources, by_seed, path, result["shortage"])


def elaborate(component: wiring.Component) -> Elaborated:
    """Turn a component into Verilog: the first half of `measure`, for one thread at a time."""
    return Elaborated(*alone_and_harnessed(component))


def synthesise(component: wiring.Component, device: str | Device) -> Resources:
    """Count the cells that `component` needs on a device."""
    return elaborate(component).synthesise(device)


def measure(
    component: wiring.Component,
    device: str | Device,
    *,
    seeds: Sequence[int] = _SEEDS,
    folder: str | Path | None = None,
) -> Measurement:
    """Area and Fmax of a component in the `sync` domain.

    Results are cached. With a `folder`, the tools always run, and leave their files there.
    """
    return elaborate(component).measure(device, seeds=seeds, folder=folder)


def _cached(
    run: Callable[[Path], Any], device: Device, folder: str | Path | None, *keys: str
) -> Any:
    """The result of `run` from the cache; or afresh, if it is not there or a `folder` is given."""
    versions = repr(tool_versions(device.traits))
    entry = cache_path("measurements", _method(), versions, repr(device), *keys)
    if folder is not None:
        result = run(Path(folder))
    else:
        try:
            return json.loads(entry.read_bytes())
        except (FileNotFoundError, ValueError):
            work = Path(tempfile.mkdtemp(prefix="pidfpga-"))
        # After a failure the folder stays, because the error points to a log in it.
        result = run(work)
        shutil.rmtree(work)
    write_atomically(entry, json.dumps(result))
    return result


@functools.cache
def _method() -> str:
    """The source of this whole package, so that any change of method measures afresh."""
    files = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return "".join(path.read_text("utf-8") for path in files)
