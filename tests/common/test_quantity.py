from fractions import Fraction

import pytest

from pidfpga.common.errors import InputError
from pidfpga.common.quantity import hertz, seconds, show


@pytest.mark.parametrize("text", ["50 us", "50µs", "50 μs", "50 US", "0.05 ms", 5e-5, " 5e-5 s "])
def test_spellings_of_a_time_are_exact(text):
    assert seconds(text) == Fraction(1, 20000)


def test_case_tells_mega_from_milli():
    assert hertz("48 MHz") == hertz("48 Mhz") == 48_000_000
    assert hertz("48 mHz") == Fraction(48, 1000)
    with pytest.raises(InputError, match="MHz"):
        hertz("48 mhz")


@pytest.mark.parametrize("text", ["10 kHz", "1,5 ms", float("nan"), "1e999", True, ""])
def test_what_is_no_time_is_refused(text):
    with pytest.raises(InputError):
        seconds(text)


def test_show_picks_a_prefix():
    assert [show(5e-5, "s"), show(48e6, "Hz"), show(0, "s")] == ["50 us", "48 MHz", "0 s"]
