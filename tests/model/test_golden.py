from itertools import product

import numpy as np
import pytest
from scipy import signal

from pidfpga.model import Batch, Design, FloatModel, GoldenModel, InputError, pid
from pidfpga.sim.stimulus.designs import random_design
from support import ANTI_WINDUP, FORMULAS, design


def by_transfer_functions(C, r, y):
    """The controller's definition, term by term, through SciPy."""
    Ts = C.Ts
    formula = {"ForwardEuler": [0, Ts], "BackwardEuler": [Ts, 0], "Trapezoidal": [Ts / 2, Ts / 2]}
    step = np.array([1.0, -1.0])
    integral = signal.lfilter(formula[C.IFormula], step, r - y)
    derivative = signal.lfilter(step, C.Tf * step + formula[C.DFormula], C.c * r - y)
    return C.Kp * (C.b * r - y) + C.Ki * integral + C.Kd * derivative


@pytest.mark.parametrize(("IFormula", "DFormula"), list(product(FORMULAS, repeat=2)))
@pytest.mark.parametrize("Tf", [0.6, 7.3])
def test_both_models_follow_the_definition(IFormula, DFormula, Tf):
    made = design(
        Kp=1.3, Ki=0.02, Kd=2.1, Tf=Tf, b=0.7, c=0.3, IFormula=IFormula, DFormula=DFormula
    )
    r, y = np.random.default_rng(1).integers(-300, 300, (2, 10_000))
    r[0] = y[0] = 0
    expected = by_transfer_functions(made.realised, r, y)
    assert FloatModel(made).run(r, y) == pytest.approx(expected, abs=1e-6)
    error = GoldenModel(made).run(r, y) - expected
    assert abs(error).max() <= made.error_bound < 1
    assert abs(error.mean()) < 0.02


@pytest.mark.parametrize("seed", range(150))
def test_the_error_bound_holds_until_the_first_saturation(seed):
    rng = np.random.default_rng(seed)
    made = design(
        Kp=rng.uniform(-3, 3),
        Ki=10 ** rng.uniform(-9, -2),
        Kd=10 ** rng.uniform(-1, 1.3),
        Tf=0.51 + 10 ** rng.uniform(-1, 2),
        b=rng.uniform(0, 1),
        c=float(rng.choice([0, 1, 0.4])),
        IFormula=FORMULAS[seed % 3],
        DFormula=FORMULAS[seed // 3 % 3],
        output={"bits": 24},
        integrator={"anti_windup": ANTI_WINDUP[seed % 4]},
        hardware={"guard_bits": seed % 5},
    )
    r, y = rng.integers(-99, 100, (2, 500))
    error = GoldenModel(made).run(r, y) - FloatModel(made).run(r, y)
    assert 0.4 < abs(error).max() <= made.error_bound + 1e-9


@pytest.mark.parametrize(
    ("DFormula", "Tf"), [("BackwardEuler", 30), ("ForwardEuler", 0.53), ("Trapezoidal", 0.05)]
)
@pytest.mark.parametrize("level", [-32768, -7, 1, 1000])
def test_the_derivative_decays_to_nothing(DFormula, Tf, level):
    made = design(Kd=50, Tf=Tf, DFormula=DFormula, hardware={"guard_bits": 0})
    u = GoldenModel(made).run(0, [0] + [level] * 1000)
    assert u[1] != 0
    assert not u[-100:].any()


@pytest.mark.parametrize("anti_windup", ANTI_WINDUP)
def test_the_models_agree_through_saturation_and_modes(anti_windup):
    made = design(
        Kp=2,
        Ki=0.125,
        IFormula="Trapezoidal",
        output={"limits": [-900, 1000]},
        integrator={"anti_windup": anti_windup},
        hardware={"features": ["feedforward", "hold", "manual", "preset"]},
    )
    rng = np.random.default_rng(2)
    inputs = {
        name: rng.integers(-600, 600, 2000) for name in ("r", "y", "ff", "u_manual", "i_preset")
    }
    inputs |= {name: rng.random(2000) < 0.05 for name in ("hold", "manual", "preset")}
    u = GoldenModel(made).run(**inputs)
    assert {-900, 1000} <= set(u)
    assert abs(u - FloatModel(made).run(**inputs)).max() < 1.5


@pytest.mark.parametrize("seed", range(60))
def test_a_batch_lane_equals_its_own_model_at_full_scale(seed):
    made = random_design(seed)
    top = 1 << made.config.input_bits - 1
    r, y = np.random.default_rng(seed).choice([-top, top - 1, 0, 3], (2, 200))
    assert (Batch([made]).run(r, y)[:, 0] == GoldenModel(made).run(r, y)).all()


def test_sums_past_64_bits_are_exact():
    made = design(Kp=2.0**20, Ki=2.0**-30, input={"bits": 32}, output={"bits": 32},
                  integrator={"anti_windup": "none"})  # fmt: skip
    r, y = [2**31 - 1] * 8 + [0], [-(2**31) + 1] * 8 + [0]
    expected = [2**31 - 1] * 8 + [32]
    assert GoldenModel(made).run(r, y).tolist() == expected
    assert Batch([made]).run(r, y)[:, 0].tolist() == expected


def test_an_array_of_controllers_is_one_batch():
    controllers = pid([[0.5], [2.0]], [0, 1, 300], 1e-3, 5e-3, 1e-3)
    r, y = np.random.default_rng(3).integers(-999, 999, (2, 100, 2, 3))
    u = Batch.from_controllers(controllers, clock="1 MHz").run(r, y)
    for i, j in np.ndindex(2, 3):
        alone = GoldenModel(Design.from_controller(controllers[i, j], clock="1 MHz"))
        assert (u[:, i, j] == alone.run(r[:, i, j], y[:, i, j])).all()


@pytest.mark.parametrize(
    "inputs", [{"r": 32768}, {"r": 0.5}, {"r": float("nan")}, {"r": 2**70}, {"r": 0, "ff": 1}]
)
def test_inputs_that_no_port_can_carry_are_refused(inputs):
    with pytest.raises(InputError):
        GoldenModel(design(Kp=1)).step(y=0, **inputs)
