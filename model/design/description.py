"""How a design prints: the few facts by which to know it. `pidfpga check` gives them all."""

from pidfpga.common.quantity import show
from pidfpga.model.controllers.law import Law
from pidfpga.model.fixed.scale import Scale
from pidfpga.model.linear.plant import Plant


def gains_text(law: Law) -> str:
    """The gains that are in use, in parallel form and in seconds."""
    gains = {"Kp": law.Kp, "Ki": law.Ki, "Kd": law.Kd}
    words = [f"{name} = {value:.5g}" for name, value in gains.items() if value]
    if law.Kd and law.Tf:
        words.append(f"Tf = {show(law.Tf, 's')}")
    weights = {"b": law.b, "c": law.c}
    words += [f"{name} = {value:.5g}" for name, value in weights.items() if value != 1]
    return ", ".join(words) or "all 0"


def scale_text(scale: Scale) -> str:
    """A signal's width, and the size of one count."""
    if not scale.physical:
        return f"{scale.bits} bits (counts)"
    return f"{scale.bits} bits, LSB {scale.lsb:.6g} {scale.unit}".rstrip()


def plant_text(plant: Plant) -> str:
    """A plant in the words of the spec's [plant]."""
    words = [f"gain {plant.gain:.5g}"]
    if plant.integrating:
        words.append("integrating")
    if plant.time_constants:
        lags = " and ".join(show(lag, "s", 4) for lag in plant.time_constants)
        words.append(f"lags of {lags}" if len(plant.time_constants) > 1 else f"a lag of {lags}")
    for name, terms in {"numerator": plant.numerator, "denominator": plant.denominator}.items():
        if tuple(terms) != (1,):
            words.append(f"{name} [{', '.join(f'{term:.5g}' for term in terms)}]")
    if plant.dead_time:
        words.append(f"dead time {show(plant.dead_time, 's', 4)}")
    if plant.u0 or plant.y0:
        words.append(f"about u0 = {plant.u0:.5g}, y0 = {plant.y0:.5g}")
    return ", ".join(words)
