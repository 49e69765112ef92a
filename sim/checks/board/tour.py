"""What the bench does with a board: it runs the loop, and takes each way to the safe output."""

import random

from pidfpga.model.core.config import GAINS
from pidfpga.model.registers.map import Command, Mode

from .rig import Rig
from .serial_host import SerialHost

_SAMPLES = 24
_SHORTEST_PERIOD = 8
# Long enough for the LEDs to go out, and for a DAC to be written.
_LONG_STOP = 400


def tour_pins(rig: Rig, rng: random.Random) -> None:
    """From power-up, with no reset first: the optional pins, then `enable`, then reset."""
    design, roles = rig.design, rig.wiring.roles
    for wild in (False, True):
        rig.wild = wild
        for n in range(_SAMPLES):
            if "hold" in roles:
                rig.set(hold=int(n % 6 > 3))
            if "select" in roles:
                rig.set(select=rng.getrandbits(roles["select"][1]))
            rig.wait_samples(1)
        rig.set(hold=0)
    _overruns(rig, rng)
    sample_clocks = rig.period * design.sampling.readings
    for pin, stopping in (("enable", 0), ("rst", 1)):
        if pin not in (*roles, "rst"):
            continue
        # Some stops come while a converter and the core are at work, and some at any time.
        at_work = rig.wiring.sensing + rig.wiring.scanning + design.schedule.latency + 4
        lengths = [_LONG_STOP + sample_clocks, *(rng.choice((1, 1, 2, 9)) for _ in range(_SAMPLES))]
        for length in lengths:
            _leave_safe(rig)
            rig.wait_for_strobe()
            rig.wait(rng.randrange(rng.choice((at_work + rig.wiring.driving, rig.period))))
            rig.set(**{pin: stopping})
            rig.wait(length if pin == "enable" else min(length, 9))
            rig.set(**{pin: 1 - stopping})
            rig.wild = False
            rig.wait_samples(3)
    if "freeze" in roles:
        rig.wait(rng.randrange(rig.period))
        for level in (1, 0):
            rig.set(freeze=level)
            rig.wait(1)
        rig.wait_samples(_SAMPLES)


def _overruns(rig: Rig, rng: random.Random) -> None:
    """Strobes that come too soon for the converters or the core, and then a quiet time."""
    period, needed = rig.period, max(rig.wiring.interval, rig.design.least_clocks)
    if "trigger" in rig.wiring.roles:
        rig.period = _too_short(rig)
        rig.wait(6 * period)
        rig.period = period
    elif rig.can_hurry:
        sensing = rig.wiring.sensing
        gaps = [*range(sensing - 3, sensing + 4), *(rng.randrange(needed) for _ in range(8))]
        for gap in gaps:
            rig.wait_for_strobe()
            rig.wait(max(2, gap))
            rig.hurry()
            rig.wait(_LONG_STOP)


def _too_short(rig: Rig) -> int:
    """A period of the strobe that the converters or the core cannot keep, if there is one."""
    needed = max(rig.wiring.interval, rig.design.least_clocks) // rig.design.sampling.readings
    return max(_SHORTEST_PERIOD, needed * 2 // 3)


def _leave_safe(rig: Rig) -> None:
    """Run until the actuators are far from their safe value, so that a stop shows at the pins."""
    rig.wild = True
    far = 1 << rig.design.output.bits >> 3
    for _ in range(4):
        if all(u is not None and abs(u - rig.wiring.safe) >= far for u in rig.held):
            return
        rig.wait_samples(1)


def tour_registers(host: SerialHost, rng: random.Random) -> None:
    """Over the UART: retune the loop, and switch each channel off and on again by itself."""
    rig, design = host.rig, host.rig.design
    host.read("magic", "status")
    for channel in sorted({0, design.channels - 1}):
        _select(host, channel)
        _retune(host, rng)
    if "divider" in host.model.registers:
        for divider in (rig.period + 13, _too_short(rig), rig.period):
            host.commit(divider=divider)
            rig.wait_samples(3)
        host.read("status", "status")
    # In manual mode each actuator is sure to be far from safe, and so is each one beside it.
    for channel in range(design.channels):
        _select(host, channel)
        limits = host.model.in_use["u_min"], host.model.in_use["u_max"]
        far = max(limits, key=lambda u: abs(u - rig.wiring.safe))
        host.commit(mode=Mode.MANUAL, u_manual=far)
    for channel in range(design.channels):
        _select(host, channel)
        rig.wait_samples(2)
        host.commit(mode=Mode.OFF)
        # Neither the pin nor the register may start the loop against the other.
        if "enable" in rig.wiring.roles and channel == 0:
            for enable in (0, 1, 0):
                rig.set(enable=enable)
                rig.wait_samples(2)
            host.commit(mode=Mode.MANUAL)
            rig.wait_samples(2)
            rig.set(enable=1)
            rig.wait_samples(2)
            host.commit(mode=Mode.OFF)
        rig.wait_samples(2)
        host.commit(mode=Mode.AUTOMATIC)
        rig.wait_samples(2)
    # A reset brings back the spec's values, and automatic mode.
    host.commit(mode=Mode.OFF)
    host.reset()
    rig.wait_samples(3)
    host.read("mode", "u_manual")


def _select(host: SerialHost, channel: int) -> None:
    if "channel" in host.model.registers:
        host.write(channel=channel)


def _retune(host: SerialHost, rng: random.Random) -> None:
    """Change the set-point, the gains, the limits and the mode, and read them back."""
    rig, registers, in_use = host.rig, host.model.registers, host.model.in_use
    signal = registers["setpoint"].form
    setpoint = in_use["setpoint"] + rng.choice((-1, 1)) * (1 + signal.highest // 64)
    quarter = (in_use["u_max"] - in_use["u_min"]) // 4
    changes: list[dict[str, int]] = [
        {"setpoint": max(signal.lowest, min(signal.highest, setpoint)), "use_setpoint": 1},
        {name: in_use[name] * 3 // 4 for name in GAINS if name in in_use},
        {"mode": Mode.HOLD},
        {"u_min": in_use["u_min"] + quarter, "u_max": in_use["u_max"] - quarter},
        {"mode": Mode.MANUAL, "u_manual": in_use["u_min"] + 2 * quarter + 1},
        {"mode": Mode.AUTOMATIC},
    ]
    for values in changes:
        # Wild readings take u to its limits, and calm ones show its terms.
        rig.wild = "u_min" in values
        host.commit(**values)
        rig.wait_samples(2)
    host.read("r", "u")
    host.read("mode", "u_manual")
    host.read("u_min", "u_max")
    host.write(command=Command.CLEAR_FLAGS)
    host.read("status", "status")
