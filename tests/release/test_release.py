"""Holds today's code to the record of the release. Names may be added, but none may change.

Change the record only where a fix corrects a wrong result, in the same commit, and say why there.
"""

import importlib
import json
from pathlib import Path

import pytest

import release_survey as survey
from pidfpga.cli import design_for

RECORD = json.loads((Path(__file__).parent / "record.json").read_text("utf-8"))


def broken_calls(released, today):
    """The released parameters that a call can no longer rely on, and new ones that it must give."""

    def by_position(parameters):
        return [each.split()[0] for each in parameters if each.split()[1].startswith("positional")]

    # A parameter may gain a default.
    kept = {*today, *(each.partition(" =")[0] for each in today)}
    known = {each.split()[0] for each in released}
    faults = [each for each in released if each not in kept]
    faults += [
        each
        for each in today
        if each.split()[0] not in known and " =" not in each and " var_" not in each
    ]
    if by_position(today)[: len(by_position(released))] != by_position(released):
        faults.append("the order")
    return faults


@pytest.mark.parametrize(
    ("today", "breaks"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, False),
        (lambda a=0, b=1: 0, False),
        (lambda a, c=2, b=1: 0, True),
        (lambda a, b=2: 0, True),
        (lambda a, *, b=1: 0, True),
        (lambda a, b=1, *, c: 0, True),
        (lambda x, b=1: 0, True),
    ],
)
def test_a_changed_signature_is_noticed(today, breaks):
    released = survey.parameters_of(lambda a, b=1: 0)
    assert bool(broken_calls(released, survey.parameters_of(today))) == breaks


@pytest.mark.parametrize("path", RECORD["names"])
def test_a_released_name_takes_the_same_calls(path):
    place, _, name = path.rpartition(".")
    released = RECORD["names"][path]
    today = survey.described(getattr(importlib.import_module(f"pidfpga.{place}"), name))
    assert set(released.get("keys", ())) <= set(today.get("keys", ()))
    assert broken_calls(released.get("parameters", []), today.get("parameters", [])) == []
    for member, parameters in released.get("members", {}).items():
        assert member in today["members"]
        if parameters is not None:
            assert broken_calls(parameters, today["members"][member]) == [], member


def test_a_design_has_its_released_attributes():
    assert set(RECORD["other"]["Design"]) <= set(survey.attributes())


def test_a_capture_is_saved_as_it_was():
    assert survey.capture_csv() == RECORD["other"]["capture"]


@pytest.mark.parametrize("command", RECORD["flags"])
def test_a_command_has_its_released_flags(command):
    assert set(RECORD["flags"][command]) - set(survey.flags(command)) == set()


@pytest.mark.parametrize("report", RECORD["json"])
def test_a_report_has_its_released_keys(report):
    assert set(RECORD["json"][report]) - set(survey.json_keys(report)) == set()


@pytest.mark.parametrize("name", [name for name in RECORD if name.endswith(".toml")])
def test_a_released_spec_gives_the_same_core(name):
    released, today = RECORD[name], survey.core(name)
    for fact in ("coefficients", "timing", "inputs", "ports", "board ports"):
        assert today[fact] == released[fact], fact
    assert survey.digest(design_for(survey.SPECS / name), released["inputs"]) == released["digest"]
    # These hold the checksum too, by which the driver knows a board that was built then.
    assert released["registers"].items() <= today["registers"].items()
