"""Standalone Verilog."""

import re

from amaranth.back import verilog
from amaranth.lib import wiring

from pidfpga.common.errors import InputError

# IEEE 1800: Verilator reads every file as SystemVerilog.
_KEYWORDS = re.compile(
    r"""accept_on|alias|always(_comb|_ff|_latch)?|and|assert|assign|assume|automatic|before|begin
    |bind|bins|binsof|bit|break|buf(if[01])?|byte|case[xz]?|cell|chandle|checker|class|clocking
    |r?[cnp]mos|config|const|constraint|context|continue|cover(group|point)?|cross|deassign|default
    |defparam|design|disable|dist|do|(pos|neg)?edge|else|enum|event|(s_)?eventually|expect|export
    |end(case|checker|class|clocking|config|function|generate|group|interface|module|package)?
    |end(primitive|program|property|sequence|specify|table|task)|extends|extern|final|first_match
    |for|force|foreach|forever|fork(join)?|function|generate|genvar|global|highz[01]|if|iff|ifnone
    |(ignore|illegal)_bins|implements|implies|import|incdir|include|initial|inout|input|inside
    |instance|(long|short)?int|integer|interconnect|interface|intersect|join(_any|_none)?|large|let
    |liblist|library|local|localparam|logic|(macro)?module|matches|medium|modport|nand|nettype|new
    |(s_)?nexttime|nor|(no)?showcancelled|not(if[01])?|null|or|output|package|packed|parameter
    |primitive|priority|program|property|protected|pull([01]|down|up)|pulsestyle_on(detect|event)
    |pure|rand(c|case|sequence)?|(short)?real|realtime|ref|reg|(sync_)?reject_on|release|repeat
    |restrict|return|r?tran(if[01])?|s_always|(s_)?until(_with)?|scalared|sequence|(un)?signed|small
    |soft|solve|specify|specparam|static|string|strong[01]?|struct|super|supply[01]|sync_accept_on
    |table|tagged|task|this|throughout|time(precision|unit)?|tri([01]|and|or|reg)?|type|typedef
    |union|unique0?|untyped|use|u?wire|var|vectored|virtual|void|wait(_order)?|wand|weak[01]?|while
    |wildcard|with|within|wor|xn?or""",
    re.VERBOSE,
)


def to_verilog(component: wiring.Component, name: str = "pid") -> str:
    """A component as the Verilog module `name`, which needs no other file.

    Its ports are `clk`, `rst` and the component's own.
    """
    ports = ("clk", "rst", *component.signature.members)
    plain = re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]{0,63}", name)
    if not plain or _KEYWORDS.fullmatch(name) or name in ports:
        raise InputError(
            f"{name!r} cannot name a Verilog module. Use up to 64 letters, digits and "
            "underscores that start with a letter, and no keyword or port name."
        )
    text: str = verilog.convert(component, name=name, emit_src=False, strip_internal_attrs=True)
    # The writer relies on Verilog's own rules for widths, which Verilator would warn of.
    checks = ("WIDTH", "CASEINCOMPLETE", "CASEOVERLAP", "UNSIGNED", "CMPCONST")
    quiet = "".join(f"/* verilator lint_off {check} */\n" for check in checks)
    return quiet + text + quiet.replace("lint_off", "lint_on")
