"""Random specs with registers, and what each says in physical units, worked out by hand."""

import math

SECONDS = {"seconds": 1.0, "milliseconds": 1e-3, "minutes": 60.0}
RANGES = ([0.0, 100.0], [-50.0, 50.0], [20.0, 420.0], [-10.0, 30.0])


def short(rng, value):
    """Near `value`: mostly as someone would type it, and sometimes with every digit."""
    value *= rng.uniform(0.6, 1.6)
    return value if rng.random() < 0.25 else float(f"{value:.{rng.choice((1, 2, 3))}g}")


def part_way(span, share):
    return round(span[0] + share * (span[1] - span[0]), 3)


def gains(rng, form, unit, sign, terms):
    """One section's keys, and the Kp, Ki, Kd and Tf in seconds that they mean at Ts = 1 ms."""
    scale, Kp = SECONDS[unit], sign * short(rng, 2)
    Ti = short(rng, 0.1 / scale) if "I" in terms else math.inf
    Td = short(rng, 0.02 / scale) if "D" in terms else 0.0
    N = short(rng, 3)
    means = {"Kp": Kp, "Ki": Kp / Ti / scale, "Kd": Kp * Td * scale, "Tf": Td / N * scale}
    if form == "standard":
        return {"Kp": Kp, "Ti": Ti} | ({"Td": Td, "N": N} if Td else {}), means
    if form == "series":
        means |= {"Kp": Kp * (1 + Td / Ti), "Tf": 0.0}
        return {"Kc": Kp, "tau_i": Ti, "tau_d": Td}, means
    if form == "velocity":
        step, slope = means["Ki"] * 1e-3, means["Kd"] / 1e-3
        keys = {"q0": Kp + step + slope, "q1": -Kp - 2 * slope, "q2": slope}
        return keys, means | {"Tf": 0.0}
    keys = {"Kp": Kp, "Ki": Kp / Ti, "Kd": Kp * Td}
    return keys | ({"Tf": f"{means['Tf'] * 1e3!r} ms"} if Td else {}), means


def one_loop(rng, sign, forms):
    """The sections that any loop has, their values, and a way to make more gains."""
    form, unit = rng.choice(forms), rng.choice(("seconds", "seconds", *SECONDS))
    terms = rng.choice(("PI", "PID", "PID", "PD"))
    keys, values = gains(rng, form, unit, sign, terms)
    weights = {"b": rng.choice((1.0, 0.0, 0.6, 0.75)), "c": rng.choice((1.0, 0.0, 0.5))}
    formulas = {"IFormula": "BackwardEuler", "DFormula": "BackwardEuler"}
    if form in ("parallel", "standard"):
        formulas["DFormula"] = rng.choice(("ForwardEuler", "BackwardEuler", "Trapezoidal"))
    sections = {"controller": keys | weights | formulas | {"TimeUnit": unit}}
    values |= weights
    if "I" in terms:
        method = rng.choice(("conditional", "clamp", "back_calculation"))
        sections["integrator"] = {"anti_windup": method}
    return sections, values, lambda: gains(rng, form, unit, sign, terms)


def add_blocks(rng, sections, values, choices):
    for key, typical in choices.items():
        if rng.random() < 0.3 and ("integrator" in sections or not key.startswith("integrator")):
            section, name = key.split(".")
            values[key] = sections.setdefault(section, {})[name] = short(rng, typical)


def random_spec(rng, structure=None):
    """The sections of a spec, and for each channel the value of every key that can be set."""
    structure = structure or rng.choice(("plain", "schedule", "cascade", "both", "channels"))
    source, drive, sign = rng.choice(RANGES), rng.choice(RANGES), rng.choice((1, -1))
    forms = ("parallel", "parallel", "standard", "standard", "series", "velocity")
    sections, values, more_gains = one_loop(rng, sign, forms)
    limits = (part_way(drive, 0.1), part_way(drive, 0.8))
    sections |= {
        "timing": {"clock": "1 MHz"} | rng.choice(({"Ts": "1 ms"}, {"rate": "1 kHz"})),
        "input": {"bits": 12, "range": source},
        "output": {"bits": rng.choice((12, 14)), "range": drive, "limits": list(limits)},
        "hardware": {"coefficients": "registers", "baud": 125_000, "capture_depth": 0},
    }
    values |= {"Ts": 1e-3, "limits": limits}
    if sections.get("integrator") == {"anti_windup": "clamp"} and rng.random() < 0.5:
        values["integrator.limits"] = (part_way(drive, 0.2), part_way(drive, 0.7))
        sections["integrator"]["limits"] = list(values["integrator.limits"])
    if structure != "channels":
        blocks = {
            "setpoint.rate": 50,
            "setpoint.time_constant": 0.05,
            "measurement.time_constant": 0.01,
            "integrator.band": 10,
            "integrator.leak": 5,
            "integrator.freeze": 0.3,
            "output.deadband": 0.5,
            "output.slew_rate": 400,
            "feedforward.bias": 3,
            "feedforward.setpoint": sign * 0.2,
            "feedforward.velocity": sign * 0.01,
        }
        add_blocks(rng, sections, values, blocks)
    if structure in ("schedule", "both"):
        levels, rows = [part_way(source, 0.3), part_way(source, 0.7)], []
        for row, level in enumerate(levels, 1):
            keys, means = more_gains()
            if "Ki" in keys and rng.random() < 0.5:
                keys = {"Kp": keys["Kp"]}
                means |= {key: values[key] for key in ("Ki", "Kd", "Tf")}
            rows.append(keys)
            values |= {f"row{row}.{key}": n for key, n in (means | {"level": level}).items()}
        sections["schedule"] = {"by": "setpoint", "levels": levels, "hysteresis": 1.0, "rows": rows}
        values["schedule.hysteresis"] = 1.0
    if structure in ("cascade", "both"):
        outer, own, _ = one_loop(rng, rng.choice((1, -1)), ("parallel", "standard"))
        outer["controller"]["DFormula"] = "BackwardEuler"
        add_blocks(rng, outer, own, {"setpoint.rate": 20, "integrator.leak": 9})
        own["limits"] = (part_way(source, 0.1), part_way(source, 0.9))
        source = rng.choice(RANGES)
        outer |= {"input": {"bits": 12, "range": source}, "limits": list(own["limits"])}
        sections["outer"] = outer | {"ratio": rng.choice((1, 3))}
        values |= {f"outer.{key}": value for key, value in own.items()}
    values["setpoint"] = part_way(source, 0.4)
    sections["board"] = {"setpoint": values["setpoint"]}
    if structure != "channels":
        return sections, [values]
    keys, means = more_gains()
    sections["hardware"]["channels"] = 3
    sections["channel"] = [{"number": 2, "setpoint": part_way(source, 0.6), **keys}]
    return sections, [values, dict(values), values | means | {"setpoint": part_way(source, 0.6)}]
