"""Surveys what a release promises: its names, flags, JSON keys, bits, ports and addresses.

`release/record.json` is this survey of commit c07a26f, and `release/test_release.py` holds today's
code to it. The specs in `release/specs` are that release's, and never change. With a release
installed, `python tests/release_survey.py` prints its record.
"""

import contextlib
import dataclasses
import hashlib
import importlib
import inspect
import io
import json
import random
import re
import tempfile
from pathlib import Path

import numpy as np

from pidfpga.cli import design_for, main
from pidfpga.hdl import Loop, export_files
from pidfpga.host import Capture
from pidfpga.model import GoldenModel

SPECS = Path(__file__).parent / "release" / "specs"
PACKAGES = ("model", "hdl", "host", "boards", "sim", "cli")
#: Public, though they are not packages.
MODULES = ("boards.measure", "boards.pins", "boards.implement")
COMMANDS = "build program check run verilog verify fit tune simulate explore live"
SAMPLES = 3000


def parameters_of(function):
    """Each parameter's name and kind, and its default where that is a plain value."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    found = []
    for parameter in parameters:
        text = f"{parameter.name} {parameter.kind.name.lower()}"
        if parameter.default is not parameter.empty:
            plain = isinstance(parameter.default, str | int | float | None)
            text += f" ={parameter.default!r}" if plain else " =..."
        found.append(text)
    return found


def members_of(kind):
    """The public members that pidfpga gives a class. A method has its parameters."""
    found = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("pidfpga"):
            for name in (*vars(base), *vars(base).get("__annotations__", ())):
                if not name.startswith(("_", "model_")):
                    member = getattr(kind, name, None)
                    found[name] = parameters_of(member) if callable(member) else None
    if dataclasses.is_dataclass(kind):
        found |= dict.fromkeys(field.name for field in dataclasses.fields(kind))
    return found


def described(value):
    if inspect.isclass(value):
        if hasattr(value, "model_rebuild"):
            value.model_rebuild()  # pydantic makes a signature only on first use
        return {"parameters": parameters_of(value), "members": members_of(value)}
    if inspect.isfunction(value):
        return {"parameters": parameters_of(value)}
    return {"keys": list(value)} if isinstance(value, dict) else {}


def names():
    found = {}
    for place in (*PACKAGES, *MODULES):
        module = importlib.import_module(f"pidfpga.{place}")
        own = [
            name
            for name, value in vars(module).items()
            if not name.startswith("_") and getattr(value, "__module__", "") == module.__name__
        ]
        for name in getattr(module, "__all__", own):
            found[f"{place}.{name}"] = described(getattr(module, name))
    return found


def printed(*words):
    """What a command prints on standard output."""
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        assert main([str(word) for word in words]) == 0
    return text.getvalue()


def flags(command):
    """A command's options, and each of their choices, as its help lists them."""
    found = set()
    for line in re.findall(r"^  (-\S.*?)(?:  |$)", printed(command, "--help"), re.MULTILINE):
        options = re.findall(r"(?<![\w-])--?[a-z][\w-]*", line)
        found.update(options)
        for choices in re.findall(r"\{(.*?)\}", line):
            found.update(f"{options[-1]} {choice}" for choice in choices.split(","))
    return sorted(found)


def key_paths(data, path=""):
    """Such as `margins.stable`. The items of a list share one path."""
    if isinstance(data, dict):
        paths = {f"{path}.{key}".lstrip("."): value for key, value in data.items()}
        return set(paths).union(*(key_paths(value, each) for each, value in paths.items()))
    if isinstance(data, list):
        return set().union(*(key_paths(item, path) for item in data))
    return set()


#: Each JSON report, and a command that gives it. `.` is a folder for its files.
REPORTS = {
    "check": "check servo.toml --json",
    "simulate": "simulate heater.toml --json -o .",
    "sweep": "simulate heater.toml --sweep Kp=4,8 --json -o .",
    "tune": "tune heater.toml --json",
    "fit": "fit oven-log.csv --json --plot ./fit.png",
    "explore": "explore heater.toml --no-measure --json -o .",
    "verify": "verify embed.toml --json --clocks 4000 -o .",
    "live get": "live get tunable.toml --virtual --json",
    "build": "build heater.toml -o .",
}


def json_keys(report):
    places = {path.name: path for path in SPECS.iterdir()}
    places["oven-log.csv"] = Path(__file__).parent.parent / "examples" / "oven-log.csv"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = printed(*(places.get(word, word) for word in REPORTS[report].split()))
        if report == "build":
            text = Path("pid.report.json").read_text("utf-8")
    # The names of coverage's bins are results, and there are thousands.
    paths = key_paths(json.loads(text))
    return sorted(path for path in paths if not re.search(r"\.coverage\..*\.", path))


def stimulus(formats):
    """Steps of every size with noise, and now and then a mode. `formats` are the inputs'."""
    rng, columns = random.Random(1), {}
    for name, (lowest, highest) in formats.items():
        values = []
        while len(values) < SAMPLES:
            length, level = rng.randint(5, 200), rng.randint(lowest, highest)
            if (lowest, highest) == (0, 1):
                values += [int(rng.random() < 0.1)] * length
            elif lowest == 0:
                values += [level % 3] * length
            else:
                level >>= rng.choice((0, 3, 6))
                noisy = (level + rng.randint(-2, 2) for _ in range(length))
                values += [min(max(value, lowest), highest) for value in noisy]
        columns[name] = values[:SAMPLES]
    return columns


def digest(design, formats):
    u = GoldenModel(design).run(**stimulus(formats))
    assert len(set(u.tolist())) > 20, "The stimulus hardly moves this core"
    return hashlib.sha256(u.astype("<i8").tobytes()).hexdigest()[:16]


def ports_of(verilog):
    """The top module's ports in their order, each with its direction and width."""
    order, body = re.search(r"^module pid\((.*?)\);(.*?)^endmodule", verilog, re.S | re.M).groups()
    declared = re.findall(r"^ +((?:in|out)put(?: signed)?(?: \[\d+:0\])?) (\w+);", body, re.M)
    kinds = {name: kind for kind, name in declared}
    return [f"{kinds[name]} {name}" for name in re.findall(r"\w+", order)]


def core(name):
    """What a spec's core is at its ports and registers."""
    design = design_for(SPECS / name)
    inputs = {port: [form.lowest, form.highest] for port, form in design.config.inputs.items()}
    files = export_files(design)
    defines = re.findall(r"^#define PID_(\w+) (\S+)$", files.get("pid.h", ""), re.MULTILINE)
    return {
        "coefficients": {
            key: f"{value} in {design.config.formats[key]}"
            for key, value in design.coefficients.items()
        },
        "timing": [design.schedule.architecture, design.schedule.latency, design.schedule.interval],
        "inputs": inputs,
        "digest": digest(design, inputs),
        "ports": ports_of(files["pid.v"]),
        "board ports": list(Loop(design).signature.members) if design.spec.wired else [],
        "registers": dict(defines),
    }


def attributes():
    """Those that a `Design` gets when it is made."""
    design = design_for(SPECS / "servo.toml")
    return sorted(name for name in dir(design) if not name.startswith("_"))


def capture_csv():
    values = [np.array([0.0, 0.5]) + n for n in range(5)]
    with tempfile.TemporaryDirectory() as folder:
        Capture(*values[:4], "rpm", "V", values[4], "turns").save(Path(folder) / "capture.csv")
        return (Path(folder) / "capture.csv").read_text("utf-8")


def one_fact_a_line(record):
    sections = []
    for section, facts in record.items():
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in facts.items()]
        sections.append(f"{json.dumps(section)}: {{\n" + ",\n".join(lines) + "\n}")
    return "{\n" + ",\n".join(sections) + "\n}"


if __name__ == "__main__":
    cores = {path.name: core(path.name) for path in sorted(SPECS.iterdir())}
    record = {
        "names": names(),
        "flags": {command: flags(command) for command in COMMANDS.split()},
        "json": {report: json_keys(report) for report in REPORTS},
        "other": {"Design": attributes(), "capture": capture_csv()},
        **cores,
    }
    print(one_fact_a_line(record))
