"""A fitted plant, and how well it fits."""

from pidfpga.common.tables import Table
from pidfpga.model.fitting import Fit, Log

from .cells import brief_time


def fit_table(log: Log, fit: Fit) -> Table:
    """What `pidfpga fit` prints."""
    plant = fit.plant
    unit = f"{log.output_unit or 'output units'} per {log.input_unit or 'input unit'}"
    if plant.integrating:
        unit += " and second"
    rows = [("model", fit.model), ("gain", f"{plant.gain:.4g} {unit} (±{fit.uncertainty[0]:.1%})")]
    if plant.time_constants:
        rows.append(("time constants", ", ".join(map(brief_time, plant.time_constants))))
    if len(plant.denominator) > 1:
        rows.append(("denominator", ", ".join(f"{value:.4g}" for value in plant.denominator)))
    misfit = f"misfit {fit.rms:.3g} rms, of which noise {min(fit.noise, fit.rms):.3g}"
    rows += [
        ("dead time", brief_time(plant.dead_time)),
        ("operating point", f"u0 = {plant.u0:.5g}, y0 = {plant.y0:.5g}"),
        ("quality", f"R² = {fit.r_squared:.4f}; {misfit}"),
    ]
    return Table(rows)
