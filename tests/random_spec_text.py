"""Random specs as people write them: any form, time unit, structure, layout and spelling."""

import json
import tomllib

from pidfpga.model import Design, InputError, parse_spec

TS = 0.1
UNITS = {"seconds": 1.0, "minutes": 60.0, "milliseconds": 1e-3, "hours": 3600.0}
FORMS = ("parallel", "standard", "series", "velocity", "biquad")


def random_spec(rng):
    """The text of a valid spec, and the sign of its gains."""
    while True:
        sign = rng.choice((1, -1))
        text = as_text(rng, _sections(rng, sign))
        try:
            Design(parse_spec(tomllib.loads(text)))
        except InputError:
            continue
        return text, sign


def _gains(rng, form, sign, unit):
    """A PI or a PID, with times in units of `unit` seconds."""
    Kp, Ti = sign * round(rng.uniform(1, 9), 2), rng.randint(20, 200)
    Td, N = rng.choice((0, rng.randint(3, 9))), rng.choice((4, 8))

    def time(seconds):
        return rng.choice((f"{seconds} s", seconds / unit))

    if form == "parallel":
        gains = {"Kp": Kp, "Ki": Kp / Ti * unit}
        return gains | ({"Kd": Kp * Td / unit, "Tf": time(Td / N)} if Td else {})
    if form == "standard":
        return {"Kp": Kp, "Ti": time(Ti)} | ({"Td": time(Td), "N": N} if Td else {})
    if form == "series":
        return {"Kc": Kp, "tau_i": time(Ti)} | ({"tau_d": time(Td)} if Td else {})
    q = [Kp * (1 + TS / Ti + Td / TS), -Kp * (1 + 2 * Td / TS), Kp * Td / TS]
    if form == "velocity":
        return dict(zip(("q0", "q1", "q2"), q, strict=True))
    return {"numerator": q, "denominator": [1.0, -1.0]}


def _controller(rng, sign):
    """The section, its form and its time unit in seconds."""
    form = rng.choices(FORMS, (4, 4, 1, 1, 1))[0]
    name = rng.choice(("seconds", *UNITS))
    keys = _gains(rng, form, sign, UNITS[name])
    if name != "seconds":
        keys["TimeUnit"] = name
    if rng.random() < 0.25:
        keys["c2d"] = rng.choice(("zoh", "foh", "tustin", "tustin", "matched", "impulse"))
    else:
        for key in ("IFormula", "DFormula"):
            if rng.random() < 0.5:
                keys[key] = rng.choice(("ForwardEuler", "BackwardEuler", "Trapezoidal"))
    keys |= {key: rng.choice((0.0, 0.5)) for key in "bc" if rng.random() < 0.2}
    return keys, form, UNITS[name]


def _heir(rng, form, sign, unit):
    """The gains of a row or a channel: some in the form of [controller], or all in another."""
    if rng.random() < 0.3:
        return _gains(rng, rng.choice(FORMS), sign, unit)
    gains = _gains(rng, form, sign, unit)
    return {key: gains[key] for key in rng.sample(list(gains), rng.randint(1, len(gains)))}


def _sections(rng, sign):
    controller, form, unit = _controller(rng, sign)
    low = rng.choice((0.0, -50.0, 20.0))
    sections = {
        "controller": controller,
        "timing": {"clock": "12 MHz"} | rng.choice(({"Ts": "100 ms"}, {"rate": "10 Hz"})),
        "input": {"bits": 12, "range": [low, low + 200], "unit": "°C"},
        "output": {"bits": 12, "range": [-20.0, 100.0], "limits": [0.0, 90.0]},
        "hardware": {"coefficients": rng.choice(("fixed", "fixed", "ports", "registers"))},
        "plant": {"gain": 1.5 * sign, "time_constants": ["2 min", 10.0], "dead_time": "2 s"},
        "board": {"setpoint": 60.0},
    }
    if sections["hardware"]["coefficients"] != "fixed" and rng.random() < 0.7:
        sections["ranges"] = {
            "Kp": sorted((sign * 0.5, sign * 50.0)),
            "Ki": sorted((sign * 0.001 * unit, sign * 5 * unit)),
        }
    structure = rng.choice(("plain", "schedule", "schedule", "channels", "channels"))
    if structure == "channels":
        sections["hardware"]["channels"] = 4
        sections["channel"] = [
            {"number": number, "limits": [0.0, 70.0], "setpoint": 45.0}
            | (_heir(rng, form, sign, unit) if rng.random() < 0.8 else {})
            for number in rng.sample(range(4), rng.randint(1, 3))
        ]
        return sections
    if structure == "schedule":
        rows = [_heir(rng, form, sign, unit) for _ in range(rng.randint(1, 3))]
        levels = [40.0 + 20 * n for n in range(len(rows))]
        sections["schedule"] = {"by": "measurement", "levels": levels, "rows": rows}
    blocks = {
        "setpoint": {"rate": 2.0, "time_constant": "3 s"},
        "measurement": {"median": 3},
        "integrator": rng.choice(({"leak": "1 h"}, {"anti_windup": "back_calculation", "Tt": 9})),
        "derivative": {"difference": "four_point"},
        "feedforward": {"bias": 10.0},
        "outer": {
            "ratio": 2,
            "controller": _controller(rng, 1)[0],
            "input": {"bits": 12, "range": [0.0, 100.0]},
        },
    }
    return sections | {name: keys for name, keys in blocks.items() if rng.random() < 0.25}


def as_text(rng, sections):
    """TOML in a random order and layout, with a numbered comment on many lines."""
    top, tables = [], []

    def spelt(key):
        return rng.choice((key, key, key, key.lower(), key.upper()))

    def inline(value):
        if isinstance(value, dict):
            return f"{{ {', '.join(f'{spelt(k)} = {inline(v)}' for k, v in value.items())} }}"
        if isinstance(value, list):
            return f"[{', '.join(map(inline, value))}]"
        return json.dumps(value, ensure_ascii=False)

    def add(lines, name, value, path):
        layout = rng.random()
        entries = value if isinstance(value, list) and isinstance(value[0], dict) else None
        if isinstance(value, dict) and layout < 0.15:
            lines += [f"{name}.{spelt(key)} = {inline(each)}" for key, each in value.items()]
        elif (isinstance(value, dict) or entries) and layout > 0.3:
            heading = f"[[{path}{name}]]" if entries else f"[{path}{name}]"
            block = []
            tables.append(block)
            for entry in entries or [value]:
                block += ["", heading]
                for key, each in entry.items():
                    add(block, spelt(key), each, f"{path}{name}.")
        else:
            lines.append(f"{name} = {inline(value)}")

    for name, keys in sections.items():
        add(top, spelt(name), keys, "")
    rng.shuffle(tables)
    lines = ["# A loop, 25 °C", *top, *(line for block in tables for line in block)]
    return "".join(
        f"{line}  # note {n}.\n" if line and rng.random() < 0.4 else f"{line}\n"
        for n, line in enumerate(lines)
    )
