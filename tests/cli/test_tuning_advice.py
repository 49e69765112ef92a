"""When `tune` cannot meet its goals, the options that it advises do."""

import re

import pytest

from pidfpga.cli import main
from support import CASES

#: An option and its value, within a sentence.
OPTION = r"(--[a-z-]+) ([\w.+-]*\w)"


def run(capsys, name, options):
    words = [word for pair in options.items() for word in pair]
    status = main(["tune", str(CASES / f"{name}.toml"), *words])
    return status, *capsys.readouterr()


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("maglev-slow", {"--ms": "2"}, "Mt, the peak of the complementary sensitivity, is what"),
        ("maglev-slow", {"--type": "PI"}, "needs a derivative"),
        ("pendulum", {"--noise-gain": "0.3"}, "noise gain is too low"),
        ("pendulum", {"--method": "pidtune"}, "No crossover gives 60 degrees"),
        ("maglev-slow", {"--crossover": "10"}, "gives an unstable loop"),
        ("relay-heater", {"--crossover": "0.12"}, "not 60. Use --crossover"),
    ],
)
def test_following_the_advice_meets_the_goals(name, options, cause, capsys):
    _, out, err = run(capsys, name, options)
    assert cause in err
    assert "pidtune" in out
    advice = re.search(r"Use (--.*)", err)[1]
    status, out, err = run(capsys, name, options | dict(re.findall(OPTION, advice)))
    assert status == 0
    assert "Use --" not in err
    assert "UNSTABLE" not in next(row for row in out.splitlines() if row.startswith("*"))
