"""One row of an exploration: the record that its tables, plot and CSV file are made from."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Point:
    """One architecture at one sample time and clock, in seconds, hertz and degrees.

    `problem` says why it cannot be built, and is empty if it can. What is unknown is None.
    The margins are those of [controller], as in `Margins`; `stable` is of every part of the loop.
    """

    asked_Ts: float
    clock: float
    architecture: str
    problem: str = ""
    Ts: float | None = None
    Ts_error: float | None = None
    clocks_per_sample: float | None = None
    least_clocks: int | None = None
    latency_clocks: int | None = None
    latency: float | None = None
    phase_hold: float | None = None
    phase_computation: float | None = None
    phase_converters: float | None = None
    phase_lost: float | None = None
    stable: bool | None = None
    phase_margin: float | None = None
    gain_margin: float | None = None
    coefficient_bits: int | None = None
    integral_bits: int | None = None
    sum_bits: int | None = None
    derivative_noise_gain: float | None = None
    fmax: float | None = None
    lut4: int | None = None
    ff: int | None = None
    dsp: int | None = None
    lower_gain_margin: float | None = None
