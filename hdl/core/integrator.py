"""The exact integrator, with anti-windup, hold, preset and manual tracking."""

from collections.abc import Callable

from amaranth import Cat, Mux, Signal, Value

from pidfpga.hdl.lib.arithmetic import YES, saturated
from pidfpga.model.core.widths import shift_limit

from .datapath import Datapath
from .limiter import clip
from .staging import Staged


class Integrator:
    """Moves `integral`. `step` is ki e, and `direct` is the rest of the sum."""

    def __init__(self, path: Datapath, integral: Signal, step: Staged, direct: Staged) -> None:
        config = path.config
        self._path, self._direct = path, direct
        self._finer = config.integral_fraction - config.sum_fraction
        self._integral = integral
        path.probe.watch(integral=self._integral)
        edge = path.schedule.update
        self._before = path.recalled(integral, min(path.schedule.total, edge), edge)
        self._stepped = path.add(self._before, path.read(step, edge))

    def term(self) -> Value:
        """The integral's part of the sum."""
        path, config = self._path, self._path.config
        if not config.clamps_step:
            return self._before.shift_right(self._finer)
        edge = path.schedule.update
        stepped = self._confine(self._stepped)
        term = stepped
        if config.half_steps == 1:
            term = path.add(self._before, stepped).shift_right(1)
        return path.register(edge, "integral_term", term, path.widths.integral).value

    def update(
        self,
        free: Callable[[Value], Value] = Value.cast,
        *,
        correction: Value | None = None,
        late: bool = False,
    ) -> None:
        """Move I. `free` is high when its argument is, unless the step pushes into v's rail.

        `late` says that `free` takes most of a clock.
        """
        path, config, m = self._path, self._path.config, self._path.m
        edge = path.schedule.update
        strobe = path.strobe(edge)
        moves = strobe & ~path.given("hold", edge)
        if config.anti_windup == "conditional":
            moves = free(moves)
        target = self._stepped
        if correction is not None:
            target += correction
        if "manual" in config.features:
            manual = path.given("manual", edge)
            u_manual, low, high = (path.given(name, 2) for name in ("u_manual", "u_min", "u_max"))
            held = clip(path, u_manual, 0, low, high)
            u = path.read(path.register(2 + path.settles, "u_held", held), edge)
            # u - direct, as a sum.
            inverse = (~u.shift_left(config.sum_fraction)).as_signed()
            tracked = (~path.add(inverse, path.read(self._direct, edge))).as_signed()
            tracked = tracked.shift_left(self._finer)
            if config.handover.keeps:
                tracked = self._kept(tracked)
            target = Mux(manual, tracked, target)
            moves |= strobe & manual
        if "preset" in config.features:
            preset = path.given("preset", edge)
            value = path.given("i_preset", edge).shift_left(config.integral_fraction)
            target, moves = Mux(preset, value, target), moves | (strobe & preset)
        target = self._confine(target)
        path.probe.fits("integral", Mux(moves, target, 0), self._integral.shape(), edge)
        if late:
            # As logic, a late decision is quicker than as an enable, which takes a global buffer.
            mask = moves.replicate(len(self._integral))
            m.d.sync += self._integral.eq((target & mask) | (self._before & ~mask))
        else:
            if self._before is not self._integral:
                m.d.sync += self._integral.eq(self._before)
            with m.If(moves):
                m.d.sync += self._integral.eq(target)

    def _kept(self, tracked: Value) -> Value:
        """I after a handover at a rail: as it was, plus any shift, if that keeps the sum there.

        `tracked` is the I that puts the sum just on u. So the sum is at or above u if I is at or
        above `tracked`. Only whole counts are compared.
        """
        path, config = self._path, self._path.config
        edge, point = path.schedule.update, config.integral_fraction
        ours = self._before.shift_right(point)
        fits: Value = YES
        if config.handover.shift_bits:
            ours, limit = path.add(ours, path.given("i_shift", edge)), shift_limit(config)
            fits = path.unhurried((ours >= -limit) & (ours < limit))
        # tracked - ours - 1 is negative if ours is at or above it.
        above = path.unhurried(path.add(tracked.shift_right(point), ~ours)[-1])
        stays = Mux(above, path.given("keep_high", edge), path.given("keep_low", edge))
        return Mux(stays & fits, Cat(self._before[:point], ours).as_signed(), tracked)

    def _confine(self, value: Value) -> Value:
        path, config = self._path, self._path.config
        if config.anti_windup == "conditional":
            return value  # bounded by construction: see `widths`
        if config.has("i_min"):
            low, high = (path.given(name, path.schedule.update) for name in ("i_min", "i_max"))
            return clip(path, value, config.integral_fraction, low, high)
        return saturated(value, len(self._integral), path.settled)
