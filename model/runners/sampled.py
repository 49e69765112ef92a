"""The golden model and the float reference of a whole design, sample by sample."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pidfpga.model.blocks.chain import Chain
from pidfpga.model.blocks.inputs import Averager
from pidfpga.model.design.design import Design, enclosures_of
from pidfpga.model.fixed.rounding import EXACT, WHOLE, Arithmetic

from .checked_inputs import checked_columns, rows


class _Model:
    """What the golden model and the float reference share: a chain of blocks for each channel."""

    _arithmetic: ClassVar[Arithmetic]

    def __init__(self, design: Design) -> None:
        self._design = design
        self._config = design.config
        self._chains = [Chain(each, self._arithmetic) for each in enclosures_of(design)]
        self.reset()

    def reset(self) -> None:
        """Clear the state, and keep the coefficients."""
        for chain in self._chains:
            chain.reset()
        self._latest = self._chains[self._design.channel]
        self._averager = Averager(self._design.sampling.readings, exact=self._arithmetic is EXACT)

    @property
    def outputs(self) -> Mapping[str, Any]:
        """`u`, `at_low`, `at_high` and those of any blocks, after the latest sample."""
        return self._latest.outputs

    @property
    def u(self) -> Any:
        """The output after the latest sample, in counts."""
        return self.outputs["u"]

    @property
    def at_low(self) -> bool:
        """Whether the latest sample was at the lower limit."""
        return bool(self.outputs["at_low"])

    @property
    def at_high(self) -> bool:
        """Whether the latest sample was at the upper limit."""
        return bool(self.outputs["at_high"])

    @property
    def integral(self) -> Any:
        """I, with `CoreConfig.integral_fraction` fraction bits; of the latest sample's channel."""
        return self._latest.core.integral

    @integral.setter
    def integral(self, value: Any) -> None:
        self._latest.core.integral = value

    def retune(self, coefficients: Mapping[str, int], *, channel: int | None = None) -> None:
        """Use these coefficients from the next sample on. By default, for the design's channel."""
        self._chain(channel).retune(coefficients)

    def _chain(self, channel: int | None) -> Chain:
        channel = self._design.channel if channel is None else channel
        return self._chains[self._design.require_channel(channel)]

    def _take(self, ports: dict[str, Any]) -> bool:
        """Take one strobe's inputs, and say whether they completed a sample."""
        if self._design.sampling.readings > 1:
            ports["y"] = self._averager.add(ports["y"])
            if ports["y"] is None:
                return False
        self._latest = self._chain(ports.get("channel"))
        if ports.get("restart"):
            self._latest.reset()
        self._latest.take(ports)
        return True

    def _run(self, given: Mapping[str, ArrayLike]) -> Iterator[Any]:
        """Check the inputs, and give u after each sample."""
        columns = checked_columns(self._config.inputs, given)
        if self._design.core is self._design:
            # With no blocks and no channels, going straight to the core is much quicker.
            yield from map(self._latest.core.advance, rows(columns))
            self._latest.note_outputs()
        else:
            for row in rows(columns, tuple(columns)):
                if self._take(dict(zip(columns, row, strict=True))):
                    yield self.u


class GoldenModel(_Model):
    """The exact model of a design: it gives the very bits that the gateware gives, in counts.

    Where readings are averaged, a step or an element is one reading, and only the last of each
    sample moves u.
    """

    _arithmetic = WHOLE

    def step(self, r: int, y: int, **optional: int) -> int:
        """Run one sample, and give u. `optional` are the ports of the spec's features."""
        given = {"r": r, "y": y, **optional}
        ports = self._config.inputs
        for name, value in given.items():
            if type(value) is not int or name not in ports or value not in ports[name]:
                # `run` is slower, but converts what it can, and explains what it refuses.
                self.run(r, y, **optional)
                break
        else:
            self._take(given)
        return int(self.u)

    def run(self, r: ArrayLike, y: ArrayLike, **optional: ArrayLike) -> NDArray[np.int64]:
        """Run a sample for each element, and give each u. The state carries over between calls."""
        return np.fromiter(self._run({"r": r, "y": y, **optional}), np.int64)


class FloatModel(_Model):
    """The law of the golden model in floating point. Signals are counts; u is not rounded."""

    _arithmetic = EXACT

    def step(self, r: float, y: float, **optional: float) -> float:
        """Run one sample, whose signals need not be whole counts."""
        self._take({"r": r, "y": y, **optional})
        return float(self.u)

    def run(self, r: ArrayLike, y: ArrayLike, **optional: ArrayLike) -> NDArray[np.float64]:
        """Run a sample for each element, and give each u. The state carries over between calls."""
        return np.fromiter(self._run({"r": r, "y": y, **optional}), np.float64)
