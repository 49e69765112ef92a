"""The golden model of many cores at once."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pidfpga.common.errors import InputError
from pidfpga.model.controllers import Controller
from pidfpga.model.core.config import CoreConfig
from pidfpga.model.core.recurrence import Lanes, State, Terms, advance
from pidfpga.model.core.widths import accumulators, widths
from pidfpga.model.design.design import Design

from .checked_inputs import checked_columns, rows


def _clip(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return np.minimum(np.maximum(value, low), high)


def _widest(config: CoreConfig) -> int:
    """Bits that hold every value that the recurrence passes through."""
    finer = config.integral_fraction - config.sum_fraction
    sums = (form.bits for form in accumulators(config).values())
    return 2 + max(widths(config).total.bits + finer, *sums)


class Batch:
    """Runs designs side by side, each with the bits of its own `GoldenModel`.

    Lanes are 64-bit integers where every value provably fits, and Python's unbounded (and much
    slower) integers otherwise.
    """

    def __init__(self, designs: Sequence[Design], *, shape: tuple[int, ...] | None = None) -> None:
        configs = [design.config for design in designs]
        self.shape = (len(configs),) if shape is None else shape
        if not configs or math.prod(self.shape) != len(configs):
            raise InputError(f"{len(configs)} designs do not fill a batch of shape {self.shape}.")
        if any(design.core is not design for design in designs):
            raise InputError("A batch runs cores without blocks or channels. Use GoldenModel.")
        self._first = first = configs[0]
        delays = {config.tracking_delay for config in configs if config.has("kb")} or {0}
        if len(delays) > 1 or any(
            (config.inputs, config.anti_windup) != (first.inputs, first.anti_windup)
            for config in configs
        ):
            raise InputError(
                "The designs of a batch must share their ports, anti-windup and tracking delay. "
                "Split them into several batches."
            )
        self._dtype = np.int64 if max(map(_widest, configs)) <= 64 else object
        terms = [Terms.of(design.config, design.coefficients) for design in designs]
        self._terms = Terms._make(np.array(lane, self._dtype) for lane in zip(*terms, strict=True))
        if self._dtype is np.int64:
            # A plain number is quicker than equal lanes. u_max stays an array, so that u is one.
            lanes = self._terms._asdict().items()
            same = {name: int(v[0]) for name, v in lanes if name != "u_max" and (v == v[0]).all()}
            self._terms = self._terms._replace(**same)  # type: ignore[arg-type]
        self._terms = self._terms._replace(extras=any(each.extras for each in terms))
        initial = np.array([config.initial_integral for config in configs], self._dtype)
        self._state = State(initial << self._terms.finer, [0] * delays.pop())

    @classmethod
    def from_controllers(
        cls,
        controllers: Controller,
        *,
        clock: str | float,
        Ts: str | float | None = None,
        strobe: str = "divider",
        **sections: Mapping[str, Any],
    ) -> "Batch":
        """The batch for an array of controllers; the rest is as for `Design.from_controller`."""
        designs = [
            Design.from_controller(
                controllers[index], clock=clock, Ts=Ts, strobe=strobe, **sections
            )
            for index in np.ndindex(controllers.shape)
        ]
        return cls(designs, shape=controllers.shape)

    def run(self, r: ArrayLike, y: ArrayLike, **optional: ArrayLike) -> NDArray[np.int64]:
        """Give u, of shape (samples, *shape). The state carries over between calls.

        An input of shape (samples,) goes to every lane, and one of shape (samples, *shape) has a
        column for each. The switches hold, manual and preset are common to all lanes.
        """
        columns = checked_columns(self._first.inputs, {"r": r, "y": y, **optional})
        for name, column in columns.items():
            if column.ndim > 1:
                if column.shape[1:] != self.shape or not self._first.inputs[name].signed:
                    raise InputError(
                        f"{name} has shape {column.shape}. Give one value a sample or, for a "
                        f"signal, shape (samples, *{self.shape})."
                    )
                columns[name] = column.reshape(len(column), -1).astype(self._dtype, copy=False)
        u = [
            advance(self._terms, self._state, sample, self._first.anti_windup, _clip)[0]
            for sample in rows(columns)
        ]
        return np.array(u, np.int64).reshape(len(u), *self.shape)
