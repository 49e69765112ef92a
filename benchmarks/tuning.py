"""The default tuning against AMIGO and SIMC, for docs/benchmarks.md.

The plants follow the test batch of Åström and Hägglund, "Revisiting the Ziegler-Nichols step
response method for PID control", Journal of Process Control 14 (2004).
"""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from pidfpga.model import Goals, Plant, SampledLoop, tune

LAGS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.3, 1.5, 2, 4, 6, 8, 10, 20, 50, 100, 200, 500)
DELAYS = (0.01, 0.02, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0)
TENTHS = [n / 10 for n in range(1, 12)]


def lags(*times: float) -> tuple[float, ...]:
    """The time constants among `times` that are not 0."""
    return tuple(time for time in times if time)


BATCH = [
    *(Plant(1, (T,), 1) for T in (*LAGS, 1000)),
    *(Plant(1, (T, T), 1) for T in (0.01, *LAGS)),
    *(Plant(1, (1, T, T)) for T in (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 2, 5, 10)),
    *(Plant(1, (1,) * n) for n in range(3, 9)),
    *(Plant(1, (1, a, a**2, a**3)) for a in TENTHS[:9]),
    *(Plant(1, lags(1 - L), L, integrating=True) for L in DELAYS),
    *(Plant(T, lags(T, 1 - L), L) for T, L in product((1, 2, 5, 10), DELAYS)),
    *(Plant(1, (1, 1, 1), numerator=(-a, 1)) for a in TENTHS),
    *(Plant(1, (1,), denominator=(T**2, 1.4 * T, 1)) for T in TENTHS[:10]),
]
CASES = list(product(("amigo", "simc"), ("PI", "PID")))


def ratios(plant: Plant) -> list[float]:
    """Our error over the rule's, with the rule's own peak of Ms and Mt, and its own noise gain."""
    loop = SampledLoop(plant, 0.01 / max(plant.corners()))
    found = []
    for rule, kind in CASES:
        theirs = tune(loop, rule, Goals(kind))
        peak = max(theirs.margins.peak_sensitivity, theirs.margins.peak_complementary)
        if not theirs.margins.stable or not 1.05 <= peak <= 10:
            found.append(np.nan)
            continue
        ours = tune(loop, goals=Goals(kind, peak, theirs.noise_gain))
        found.append(ours.load_error / theirs.load_error)
    return found


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        table = np.array(list(pool.map(ratios, BATCH)))
    for (rule, kind), column in zip(CASES, table.T, strict=True):
        known = column[~np.isnan(column)]
        spread = " | ".join(f"{value:.2f}" for value in np.quantile(known, (0, 0.5, 1)))
        print(
            f"| {rule.upper()} {kind} | {len(known)} | {(known < 0.99).sum()} | "
            f"{(known > 1.01).sum()} | {spread} |"
        )
