"""What a board does at its package pins: pads, pulls, reset and the loss of its clock."""

import json
import random
import re

import pytest
from amaranth import Module
from amaranth.lib import wiring
from amaranth.sim import Simulator
from synthesised_chip import Chip, prepared

from pidfpga.boards import BOARDS, find_board
from pidfpga.hdl import Loop
from pidfpga.model.parts.pinout import Wiring
from support import SCALE, design

MEGAHERTZ = 48
# Longer than any reset: 20 us.
SETTLING = 20 * MEGAHERTZ
# Twelve free package pins of a board of each family.
FREE = {
    "upduino": ["23", "25", "26", "27", "32", "31", "37", "34", "43", "36", "42", "38"],
    "ulx3s-12f": ["B11", "C11", "A10", "A11", "A9", "B10", "B9", "C10", "A7", "A8", "C8", "B8"],
}


def parallel_design(**board):
    """u = -y in four bits, at every clock. Its safe output, 3, is 1011 in offset binary."""
    return design(
        Kp=1,
        timing={"clock": MEGAHERTZ * 10**6, "Ts": 1 / (MEGAHERTZ * 10**6)},
        input={"bits": 4},
        output={"bits": 4},
        sensor={"type": "parallel"},
        actuator={"type": "parallel", "safe": 3},
        board=board,
    )


class Parallel:
    def __init__(self, name, folder):
        free = FREE[name]
        self.adc, self.dac, self.enable = free[:4], free[4:8], free[8]
        self.adc_clk, self.dac_clk, self.active = free[9:]
        pins = {"adc_data": self.adc, "dac_data": self.dac, "enable": self.enable}
        pins |= {"adc_clk": self.adc_clk, "dac_clk": self.dac_clk, "active": self.active}
        self.board, self.design = BOARDS[name], parallel_design(pins=pins)
        self.chip = Chip(Loop(self.design), self.board, MEGAHERTZ, pins, folder)

    def steps(self, code, enable=1, lock=1):
        """One clock: the inputs change while it is low, and then it rises."""
        pins = {pin: code >> bit & 1 for bit, pin in enumerate(self.adc)} | {self.enable: enable}
        return [pins | {"lock": lock, "clock": level} for level in (0, 1)]

    def words(self, inputs):
        """The DAC's word after each rising edge."""
        steps = [step for each in inputs for step in self.steps(*each)]
        return [int(word, 2) for word in self.chip.play(steps, self.dac[::-1])[1::2]]


@pytest.fixture(scope="module", params=FREE)
def parallel(request, tmp_path_factory):
    return Parallel(request.param, tmp_path_factory.mktemp("chip"))


def loop_words(made, inputs):
    loop, words = Loop(made), []

    async def bench(context):
        for code, enable in inputs:
            context.set(loop.adc_data, code)
            context.set(loop.enable, enable)
            await context.tick()
            words.append(context.get(loop.dac_data))

    simulator = Simulator(loop)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    return words


def test_the_pins_follow_the_loops_ports_clock_for_clock(parallel):
    rng = random.Random(1)
    inputs = [(8, 1)] * SETTLING
    for _ in range(40 * SCALE):
        enable = int(rng.random() < 0.8)
        inputs += [(rng.randrange(16), enable) for _ in range(rng.randint(1, 20))]
    words = parallel.words(inputs)[SETTLING:]
    assert words == loop_words(parallel.design, inputs)[SETTLING:]
    assert len(set(words)) > 10


def test_the_reported_delay_is_the_one_at_the_pins(parallel):
    # y goes from 0 to 5, so u goes from 0 to -5.
    words = parallel.words([(8, 1)] * SETTLING + [(13, 1)] * 30)[SETTLING:]
    assert set(words) == {8, 3}
    # The ADC measured one edge before the first at which the FPGA could take its word.
    clocks = words.index(3) + 1
    assert clocks == Wiring(parallel.design).pin_to_pin * MEGAHERTZ * 10**6


def test_the_dac_has_the_safe_word_before_any_clock_and_after_the_lock_is_lost(parallel):
    (first,) = parallel.chip.play(parallel.steps(0, lock=0)[:1], parallel.dac[::-1])
    assert first == "1011"
    words = parallel.words([(8, 1)] * SETTLING + [(8, 1, 0)] * 10)
    assert words[SETTLING - 1] == 8
    assert set(words[SETTLING + 3 :]) == {0b1011}


def test_the_dacs_clock_rises_between_changes_of_its_word(parallel):
    steps = parallel.steps(8) * 10
    clocks = parallel.chip.play(steps, [parallel.adc_clk, parallel.dac_clk])
    assert clocks[-4:] == ["01", "10", "01", "10"]


def test_the_routed_chip_has_its_registers_in_the_pads(parallel):
    routed = parallel.chip.route(parallel.board)
    if parallel.board.device.family == "ecp5":
        assert len(re.findall(r"IOLOGIC.\.MODE IREG_OREG", routed)) == 8
        assert len(re.findall(r"IOLOGIC.\.OUTREG\.REGSET SET", routed)) == 3
        assert "INT_LOCK_STICKY DISABLED" in routed
        assert "PLL_LOCK_MODE 000" in routed
        assert routed.count("PULLMODE DOWN") == 1
        return
    modules = json.loads((parallel.chip.folder / "top.json").read_text())["modules"]
    top = modules["top"]
    types = {
        tuple(cell["connections"]["PACKAGE_PIN"]): cell["parameters"]["PIN_TYPE"]
        for cell in top["cells"].values()
        if cell["type"] == "SB_IO"
    }

    def pin_types(pins):
        return [types[tuple(top["ports"][parallel.chip.ports[pin]]["bits"])] for pin in pins]

    # Lattice's PIN_INPUT_REGISTERED; and PIN_OUTPUT_REGISTERED, inverted for a safe bit of 1.
    assert pin_types(parallel.adc) == ["000000"] * 4
    assert pin_types(parallel.dac) == ["011101", "011101", "010101", "011101"]


class Echo(wiring.Component):
    """A stand-in with a UART, whose PWM pin rises at the first clock out of reset."""

    def __init__(self):
        self.roles = {"pwm": ("out", 1), "uart_rx": ("in", 1), "uart_tx": ("out", 1)}
        outputs = ("pwm", "uart_tx", "led_low", "led_high", "led_overrun")
        super().__init__({"uart_rx": wiring.In(1)} | dict.fromkeys(outputs, wiring.Out(1)))

    def elaborate(self, platform):
        m = Module()
        m.d.sync += self.pwm.eq(1)
        m.d.comb += [self.uart_tx.eq(self.uart_rx), self.led_low.eq(self.uart_rx)]
        return m


def clocks(count, lock=1):
    return [{"clock": level, "lock": lock} for _ in range(count) for level in (0, 1)]


@pytest.fixture(scope="module")
def upduino(tmp_path_factory):
    return Chip(Echo(), BOARDS["upduino"], MEGAHERTZ, {}, tmp_path_factory.mktemp("upduino"))


def test_an_ice40_waits_15_us_after_its_pll_has_locked(upduino):
    levels = upduino.play(clocks(1000, lock=0) + clocks(SETTLING), ["27"])[1::2]
    assert 15 <= (levels.index("1") - 1000) / MEGAHERTZ < 15.5


def test_an_ice40_waits_15_us_without_a_pll(tmp_path):
    chip = Chip(Echo(), BOARDS["icestick"], 12, {}, tmp_path)
    steps = [step | {"21": step["clock"]} for step in clocks(300)]
    assert 15 <= chip.play(steps, ["87"])[1::2].index("1") / 12 < 16


def test_the_upduinos_serial_port_has_the_flash_deselected(upduino):
    steps = [{"clock": 0, "lock": 0, "15": level} for level in (0, 1)]
    assert upduino.play(steps, ["14", "16"]) == ["01", "11"]


def test_the_upduinos_led_gets_2_ma_from_the_current_driver(upduino):
    top = json.loads((upduino.folder / "top.json").read_text())["modules"]["top"]
    (driver,) = (cell for cell in top["cells"].values() if cell["type"] == "SB_RGBA_DRV")
    currents = {f"RGB{n}_CURRENT": "0b000001" for n in range(3)}
    assert driver["parameters"] == {"CURRENT_MODE": "0b1"} | currents
    for output, pin in (("RGB0", "39"), ("RGB1", "40"), ("RGB2", "41")):
        assert driver["connections"][output] == top["ports"][upduino.ports[pin]]["bits"]
    # The low rail is blue, on RGB1, and the stand-in lights no other.
    lit = [n for n in range(3) if driver["connections"][f"RGB{n}PWM"] != ["0"]]
    assert lit == [1]


@pytest.mark.parametrize(
    ("name", "driven"),
    [
        ("amaranth_boards.upduino_v3:UpduinoV3Platform", True),
        ("amaranth_boards.icesugar:ICESugarPlatform", True),
        ("icebreaker", False),
    ],
)
def test_any_board_with_an_led_on_the_drivers_pins_uses_it(name, driven):
    _, sources = prepared(Echo(), find_board(name), 12, {"pwm": "2"})
    assert ("SB_RGBA_DRV" in sources["top.il"]) == driven


@pytest.mark.parametrize("name", FREE)
def test_a_lost_lock_rests_the_output_with_no_clock_and_restarts_the_loop(name, tmp_path):
    pins = dict(zip(("encoder_a", "encoder_b", "pwm", "active"), FREE[name], strict=False))
    # The safe output is the top of the range, and the loop asks for the bottom.
    made = design(
        Kp=2,
        timing={"clock": MEGAHERTZ * 10**6, "Ts": "1 us"},
        input={"bits": 4},
        output={"bits": 4},
        sensor={"type": "quadrature"},
        actuator={"safe": 7},
        board={"pins": pins, "setpoint": -8},
    )
    chip = Chip(Loop(made), BOARDS[name], MEGAHERTZ, pins, tmp_path)
    running = clocks(SETTLING)
    glitch = [{"clock": 1, "lock": 0}, {"clock": 1, "lock": 1}]
    still = {pins["encoder_a"]: 0, pins["encoder_b"]: 0}
    steps = [step | still for step in running + glitch + running]
    levels = chip.play(steps, [pins["pwm"], pins["active"]])
    safe, driving = "10", "01"
    assert levels[0] == safe
    assert levels[len(running) - 1] == levels[-1] == driving
    # It stays safe until the first sample after the reset, which is 48 clocks on.
    assert set(levels[len(running) :][: 2 * 48]) == {safe}


def test_the_ulx3s_keeps_its_esp32_from_loading_a_bitstream(tmp_path):
    chip = Chip(Echo(), BOARDS["ulx3s-12f"], MEGAHERTZ, {}, tmp_path)
    assert set(chip.play(clocks(5, lock=0) + clocks(20), ["L2", "F1"])) == {"11"}


def pulls(made, name):
    """Each input's pull, from the constraints of an ECP5 or the pads of an iCE40."""
    platform, sources = prepared(Loop(made), BOARDS[name], 12, made.spec.board.pins)
    if name == "upduino":
        ports = platform.iter_port_constraints_bits()
        found = {port: "UP" for port, _, attributes in ports if attributes.get("PULLUP")}
        assert sources["top.il"].count("PULLUP") >= len(found)
    else:
        found = dict(re.findall(r'IOBUF PORT "(\w+)".*PULLMODE=(\w+)', sources["top.lpf"]))
    return {port.removeprefix("loop_").removesuffix("__io"): way for port, way in found.items()}


@pytest.mark.parametrize("name", FREE)
def test_every_input_is_pulled_to_its_safe_level_if_the_chip_can(name):
    controls = ("enable", "hold", "freeze", "select", "trigger")
    made = design(
        Kp=1,
        Ki=1,
        timing={"clock": "12 MHz", "Ts": "1 ms", "strobe": "external"},
        integrator={"freeze": "5 ms"},
        schedule={"by": "port", "rows": [{"Kp": 2}]},
        hardware={"features": ["hold"]},
        sensor={"type": "quadrature"},
        board={"pins": dict(zip(controls, FREE[name][7:], strict=True))},
    )
    expected = {"encoder_a_0": "UP", "encoder_b_0": "UP"}
    if name != "upduino":
        expected |= {f"{role}_0": "DOWN" for role in controls}
    assert pulls(made, name) == expected
