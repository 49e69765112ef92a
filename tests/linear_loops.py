"""Random specs with a plant, and their closed loops as matrices.

The matrices are built from the spec's own numbers and the equations of the manual. They use
nothing of pidfpga, so they can judge its margins and its verdicts.
"""

import copy
import math

import numpy as np
from scipy import signal

Ts = 0.01
PLANTS = ("lag", "integrating", "unstable", "resonant")
DIFFERENCES = {
    "two_point": np.array([1, -1]),
    "four_point": np.array([1, 3, -3, -1]) / 6,
    "seven_tap": np.array([-1, 0, 16, 0, -16, 0, 1]) / 26,
}
SHARES = {"ForwardEuler": 0, "Trapezoidal": 0.5, "BackwardEuler": 1}
_MOST_STATES = 96


def _between(rng, low, high):
    return float(math.exp(rng.uniform(math.log(low), math.log(high))))


def _signal(rng):
    """Twenty units wide, about a middle that is often not 0."""
    middle = float(rng.choice([0, 10, -35]))
    return {"bits": 20, "range": [middle - 10, middle + 10]}, middle


def _plant_and_gains(rng, kind, slow):
    """Gains near enough to good ones that about two loops in three are stable."""
    gain = _between(rng, 0.5, 2) * float(rng.choice([1, -1]))
    lag = _between(rng, 0.08, 0.2) * slow
    denominator = {
        "lag": [lag, 1],
        "integrating": [lag, 0],
        "unstable": [2 * lag, -1],
        "resonant": [lag**2 / 4, _between(rng, 0.05, 0.4) * lag, 1],
    }[kind]
    plant = {
        "gain": gain,
        "denominator": denominator,
        "time_constants": [_between(rng, 0.005, 0.02)],
    }
    Kp = _between(rng, *((1.0, 8) if kind == "unstable" else (0.3, 4))) / gain
    Kp *= -1 if rng.random() < 0.05 else 1
    gains = {"Kp": Kp, "Ki": 0.0, "Kd": 0.0}
    if rng.random() < 0.75:
        gains["Ki"] = Kp / (lag * _between(rng, 1, 6))
    if rng.random() < (0.8 if kind == "resonant" else 0.4):
        gains["Kd"] = Kp * lag * _between(rng, 0.1, 0.5)
    return plant, gains


def _loop(rng, kind, slow, *, blocks):
    """The sections that an inner and an outer loop both have."""

    def chance(share):
        return blocks and rng.random() < share

    plant, gains = _plant_and_gains(rng, kind, slow)
    source, middle = _signal(rng)
    plant["y0"] = middle + rng.uniform(-1, 1)
    controller = gains | {"DFormula": "BackwardEuler", "IFormula": str(rng.choice(list(SHARES)))}
    controller |= {"Tf": _between(rng, 0.01, 0.03), "c": float(rng.choice([0, 0.5, 1]))}
    # Without an integrator, a weight on r would carry its offset to a rail.
    controller["b"] = float(rng.choice([1, 1, 0.5, 0])) if gains["Ki"] else 1.0
    names = ("integrator", "measurement", "setpoint", "feedforward", "derivative")
    loop = {name: {} for name in names} | {"plant": plant, "controller": controller}
    loop["input"] = source
    if gains["Ki"] and chance(0.2):
        loop["integrator"]["leak"] = _between(rng, 0.5, 2)
        controller["b"] = 1.0
    elif not gains["Ki"] and chance(0.4):
        model_gain = math.copysign(_between(rng, 1, 4), gains["Kp"])
        loop["integrator"] |= {"model_gain": model_gain, "model_time_constant": 0.4 * slow}
    elif gains["Ki"]:
        methods = ["conditional", "clamp", "back_calculation", "none"]
        loop["integrator"]["anti_windup"] = str(rng.choice(methods))
    if chance(0.2):
        loop["measurement"]["time_constant"] = _between(rng, 0.015, 0.03)
    if chance(0.15):
        loop["measurement"]["median"] = 3
    if chance(0.2):
        loop["setpoint"]["time_constant"] = _between(rng, 0.02, 0.06)
    if chance(0.2):
        loop["setpoint"]["rate"] = _between(rng, 20, 200)
    if chance(0.2):
        loop["feedforward"]["velocity"] = 0.02 / plant["gain"]
    if chance(0.25):
        loop["feedforward"]["setpoint"] = rng.uniform(0.2, 0.8) / plant["gain"]
    if gains["Kd"] and chance(0.3):
        loop["derivative"]["difference"] = str(rng.choice(list(DIFFERENCES)))
    return loop


def _balance(rng, loop, u0, *, blocks):
    """Put the plant's u0 there. A loop that cannot integrate gets about the bias that it needs."""
    loop["plant"]["u0"] = u0
    fed = loop["feedforward"].get("setpoint", 0) * loop["plant"]["y0"]
    weak = not loop["controller"]["Ki"] or "leak" in loop["integrator"]
    if blocks and (weak or fed or rng.random() < 0.2):
        loop["feedforward"]["bias"] = float(np.clip(u0 - fed + rng.uniform(-0.3, 0.3), -40, 40))


def random_spec(rng):
    """A whole spec, and the channel to look at. Its step and load are small."""
    structure = rng.choice(["plain", "plain", "schedule", "cascade", "channels"])
    blocks = structure != "channels"
    kinds = PLANTS if structure != "cascade" else ("lag", "lag", "integrating", "unstable")
    spec = _loop(rng, str(rng.choice(kinds)), 1, blocks=blocks)
    spec["output"], middle = _signal(rng)
    if not blocks and not spec["controller"]["Ki"]:
        spec["output"]["range"], middle = [-10.0, 10.0], 0.0
    _balance(rng, spec, middle + rng.uniform(-1, 1), blocks=blocks)
    # So fast a clock that the core's latency does not count.
    spec["timing"] = {"clock": 1e9, "Ts": Ts}
    spec["plant"]["dead_time"] = Ts * int(rng.integers(3))
    if blocks and rng.random() < 0.25:
        spec["measurement"]["average"] = int(rng.choice([2, 4]))
    if blocks and rng.random() < 0.15:
        spec["output"]["slew_rate"] = 500.0
    if blocks and rng.random() < 0.15:
        spec["output"]["deadband"] = 4e-5
    top, channel = spec, 0
    other = {key: spec["controller"][key] * _between(rng, 0.6, 1.6) for key in ("Kp", "Ki", "Kd")}
    if structure == "cascade":
        top = spec["outer"] = _loop(rng, str(rng.choice(PLANTS)), 3, blocks=True)
        top["ratio"] = int(rng.choice([1, 2, 3]))
        _balance(rng, top, spec["plant"]["y0"] + rng.uniform(-0.5, 0.5), blocks=True)
    elif structure == "channels":
        spec["hardware"], channel = {"channels": 2}, int(rng.integers(2))
        spec["channel"] = [other | {"number": 1}]
    start = top["plant"]["y0"] + rng.uniform(-0.5, 0.5)
    spec["simulation"] = {"start": start, "setpoint": start + 0.05, "load": 0.02, "duration": 8}
    if structure == "schedule":
        by = str(rng.choice(["setpoint", "measurement", "output", "error", "port"]))
        spec["schedule"] = {"by": by, "rows": [other]}
        if by == "port":
            spec["simulation"]["select"] = int(rng.integers(2))
        else:
            near = {"output": middle, "error": 0}.get(by, start)
            spec["schedule"]["levels"] = [near + float(rng.choice([-6, 6]))]
    return spec, channel


def variants(spec):
    """The spec as each row or channel has it, in their order."""
    others = spec.get("schedule", {}).get("rows", []) + spec.get("channel", [])
    found = [copy.deepcopy(spec) for _ in range(1 + len(others))]
    for each, gains in zip(found[1:], others, strict=True):
        each["controller"] |= gains
    return found


class _Memory:
    """The states of a linear system. Each signal is a row: its weights on the first states."""

    def __init__(self):
        self._values = {}

    def __getitem__(self, name):
        if name not in self._values:
            self._values[name] = np.eye(1, _MOST_STATES, len(self._values), dtype=complex)[0]
        return self._values[name]

    def __setitem__(self, name, value):
        self[name]
        self._values[name] = value

    def history(self, name, value, length):
        """`value`, and its `length` last values."""
        found = [value, *(self[name, n] for n in range(length))]
        for n in range(length):
            self[name, n] = found[n]
        return found

    def lag(self, name, value, share):
        self[name] = self[name] + share * (value - self[name])
        return self[name]

    def radius(self):
        matrix = np.array(list(self._values.values()))[:, : len(self._values)]
        return max(abs(np.linalg.eigvals(matrix)))


def _control(loop, step, memory, name, r, y, factor):
    """One sample of a controller. `factor` multiplies its gain from y."""
    gains, integrator, fed = loop["controller"], loop["integrator"], loop["feedforward"]

    def share(time):
        return -math.expm1(-step / time)

    y = memory.history((name, "median"), factor * y, loop["measurement"].get("median", 1) // 2)[-1]
    if time := loop["measurement"].get("time_constant"):
        y = memory.lag((name, "low-pass"), y, share(time))
    if time := loop["setpoint"].get("time_constant"):
        r = memory.lag((name, "ramp"), r, share(time))
    u = gains["Kp"] * (gains["b"] * r - y)
    if gains["Kd"]:
        weights = DIFFERENCES[loop["derivative"].get("difference", "two_point")]
        slope = weights @ memory.history((name, "past"), gains["c"] * r - y, len(weights) - 1)
        u = u + gains["Kd"] * memory.lag((name, "D"), slope / step, step / (gains["Tf"] + step))
    if gains["Ki"]:
        added = gains["Ki"] * step * (r - y)
        u = u + memory[name, "I"] + SHARES[gains["IFormula"]] * added
        kept = 1 - share(integrator.get("leak", math.inf))
        memory[name, "I"] = kept * (memory[name, "I"] + added)
    if "model_gain" in integrator:
        u = u + memory[name, "model"] + (r - y) / integrator["model_gain"]
        memory.lag((name, "model"), u, share(integrator["model_time_constant"]))
    velocity = (r - memory.history((name, "r"), r, 1)[1]) / step
    return u + fed.get("setpoint", 0) * r + fed.get("velocity", 0) * velocity


def _state_space(plant):
    denominator = np.convolve(plant["denominator"], [plant["time_constants"][0], 1])
    return signal.tf2ss([plant["gain"]], denominator)[:3]


def radius(spec, factor=1.0, *, outer=False):
    """The largest eigenvalue of the closed loop, per sample: under 1 if it is stable.

    With `outer`, a cascade's outer loop is closed too. `factor` multiplies the gain of the
    outermost loop, and may be complex.
    """
    a, b, c = _state_space(spec["plant"])
    if outer:
        a2, b2, c2 = _state_space(spec["outer"]["plant"])
        a = np.block([[a, np.zeros((len(a), len(a2)))], [b2 @ c, a2]])
        b = np.vstack([b, 0 * b2])
        c = np.block([[c, 0 * c2], [0 * c, c2]])
    readings, ratio = spec["measurement"].get("average", 1), spec["outer"]["ratio"] if outer else 1
    a, b, *_ = signal.cont2discrete((a, b, c, np.zeros((len(c), 1))), Ts / readings)
    delay, memory = round(spec["plant"]["dead_time"] / Ts * readings), _Memory()
    x = np.array([memory["x", n] for n in range(len(a))])
    u, r = memory["u"], 0 * x[0]
    for sample in range(ratio):
        total = 0
        for reading in range(readings):
            total = total + c[0] @ x
            if reading == readings - 1:
                if outer and not sample:
                    r = _control(spec["outer"], Ts * ratio, memory, "outer", r, c[1] @ x, factor)
                u = _control(spec, Ts, memory, "inner", r, total / readings, 1 if outer else factor)
            x = a @ x + b * memory.history("delay", u, delay)[-1]
    memory["u"] = u
    for n, state in enumerate(x):
        memory["x", n] = state
    return memory.radius() ** (1 / ratio)
