import json
import logging
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest
from amaranth import Module, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from pidfpga.boards.flow import routing
from pidfpga.boards.flow import yowasp as tools
from pidfpga.boards.flow.measure import elaborate, measure, synthesise
from pidfpga.boards.timing import ice40 as ice40_timing
from pidfpga.model import InputError


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PIDFPGA_CACHE", str(tmp_path / "cache"))


class Accumulator(wiring.Component):
    step: In(24)
    total: Out(24)
    undriven: Out(1)

    def elaborate(self, platform):
        m = Module()
        m.d.sync += self.total.eq(self.total + self.step)
        return m


class Multipliers(wiring.Component):
    """In series, with no register between them."""

    def __init__(self, count):
        super().__init__({"factors": In(signed(16)).array(count + 1), "product": Out(signed(16))})

    def elaborate(self, platform):
        m = Module()
        product = self.factors[0]
        for factor in self.factors[1:]:
            before, product = product, Signal(signed(16))
            m.d.comb += product.eq(before * factor >> 15)
        m.d.comb += self.product.eq(product)
        return m


def total_nanoseconds(critical_path):
    return float(critical_path.splitlines()[-1].split()[1])


def test_without_dsp_blocks_the_analysis_agrees_with_nextpnr(tmp_path):
    folder = tmp_path / "a folder with spaces"
    result = measure(Accumulator(), "up5k", folder=folder)
    routed = json.loads((folder / "routed.json").read_text())
    ours = ice40_timing.analyse((folder / "top.sdf").read_text(), routed)
    assert ours.fmax == pytest.approx(result.fmax_by_seed[3], rel=1e-6)
    assert result.fmax == sorted(result.fmax_by_seed.values())[1]
    assert total_nanoseconds(result.critical_path) == pytest.approx(1e9 / result.fmax, abs=0.01)

    # 25 inputs with the reset, the 24-bit total, its copy, and XOR stages of 6, 2 and 1.
    cells = json.loads((folder / "top.json").read_text())["modules"]["top"]["cells"].values()
    assert sum(cell["type"].startswith("SB_DFF") for cell in cells) == 25 + 24 + 24 + 9
    assert (result.resources.lut4, result.resources.ff, result.resources.dsp) == (24, 24, 0)


def test_three_multipliers_in_series_are_as_slow_as_icestorm_says(tmp_path):
    result = measure(Multipliers(3), "up5k", seeds=[1], folder=tmp_path)
    assert result.resources.dsp == 3
    # The multipliers alone allow 36.8 MHz. The rest is two registers and three nets of 2 to 4 ns.
    assert 3 * 9.05 + 6 < 1e9 / result.fmax < 3 * 9.05 + 16
    assert result.critical_path.count("multiplier") == 3
    claimed = json.loads((tmp_path / "report.json").read_text())["fmax"].values()
    assert min(clock["achieved"] for clock in claimed) > 100


def test_ecp5_carry_cells_are_not_hidden():
    resources = synthesise(Accumulator(), "ecp5")
    assert (resources.lut4, resources.carry, resources.lut4_with_carry) == (0, 12, 24)


def test_a_design_that_does_not_fit_says_so():
    result = measure(Multipliers(9), "up5k")
    assert (result.fits, result.fmax, result.resources.dsp) == (False, None, 9)
    assert "9 DSP, and there are 8" in result.shortage


def test_threads_share_a_cache_that_tells_designs_devices_and_tools_apart(caplog, monkeypatch):
    def synthesis_runs(design, device):
        caplog.clear()
        with caplog.at_level(logging.INFO):
            design.synthesise(device)
        return "Synthesising" in caplog.text

    design = pickle.loads(pickle.dumps(elaborate(Accumulator())))
    with ThreadPoolExecutor(2) as pool:
        assert [cells.ff for cells in pool.map(design.synthesise, ["hx1k"] * 2)] == [24, 24]
    assert not synthesis_runs(elaborate(Accumulator()), "hx1k")
    assert synthesis_runs(design, "up5k")
    assert synthesis_runs(elaborate(Multipliers(1)), "up5k")
    monkeypatch.setattr(tools.metadata, "version", lambda package: "99")
    assert synthesis_runs(design, "hx1k")


def test_an_unknown_device_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean up5k"):
        synthesise(Accumulator(), "up5")


def test_a_missing_tool_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match="yowasp-absent is not installed"):
        tools.run_tool("absent", [], tmp_path)


def test_a_failing_tool_gives_its_reason(tmp_path):
    with pytest.raises(tools.ToolFailed, match="No such command: frobnicate"):
        tools.run_tool("yosys", ["-p", "frobnicate"], tmp_path)


@pytest.mark.parametrize(
    ("line", "count"),
    [
        ("Info:      38000 |    37614        362 | 1000     0 |      1931|  0.39  14.30|", "1931"),
        ("Info:     iter=500 wires=44120 overused=2 overuse=2 archfail=NA", "500"),
    ],
)
def test_a_tool_that_goes_in_circles_is_stopped(line, count, tmp_path, monkeypatch):
    script = tmp_path / "router"
    script.write_text(
        f'#!/bin/sh\n[ "$1" = --help ] || while :; do echo "{line}"; sleep 0.05; done\n'
    )
    script.chmod(0o755)
    monkeypatch.setattr(tools, "find_tool", lambda name: str(script))
    with pytest.raises(tools.Stuck):
        tools.run_tool("router", [], tmp_path, stuck=routing._going_in_circles)
    assert not routing._going_in_circles("\n".join(line.replace(count, str(n)) for n in range(99)))
