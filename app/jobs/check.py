"""What a design really computes, as data and as text."""

import math
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from pidfpga.common.quantity import show, with_unit
from pidfpga.model import Controller, Design, pid2, pidstd, pidstd2
from pidfpga.model.controllers.law import in_parallel_form
from pidfpga.model.core.widths import widths
from pidfpga.model.design.retuning import limits_of


def _gains(controller: Controller) -> dict[str, float]:
    """The gains in seconds: the parallel ones, and the standard ones where they were given."""
    law = in_parallel_form(controller)
    keys = ["Kp", "Ki", "Kd", "Tf", *["b", "c"] * isinstance(controller, pid2 | pidstd2)]
    gains = {key: float(getattr(law, key)) for key in keys}
    if isinstance(controller, pidstd | pidstd2):
        standard = pidstd2(law)
        gains |= {key: float(getattr(standard, key)) for key in ("Ti", "Td", "N")}
    return {key: value for key, value in gains.items() if math.isfinite(value)}


def _others(design: Design) -> dict[str, dict[str, dict[str, float]]]:
    """The gains of further rows, of the outer loop, and of channels that have their own."""
    pairs = {
        f"row{row}": (controller, design.row_law(row, design.coefficients).controller)
        for row, controller in enumerate(design.rows[1:], 1)
    }
    loops = {"outer": design.outer} if design.outer else {}
    loops |= {
        f"channel{n}": own
        for n in range(design.channels)
        if (own := design.on_channel(n)).law != design.law
    }
    pairs |= {name: (loop.controller, loop.realised) for name, loop in loops.items()}  # type: ignore[misc]
    found = {name: {"asked": _gains(a), "realised": _gains(b)} for name, (a, b) in pairs.items()}
    for gains in found.values():
        gains["asked"] = {key: n for key, n in gains["asked"].items() if key in gains["realised"]}
    return found


def _settings(design: Design) -> dict[str, dict[str, Any]]:
    found = {
        each.key: {
            "asked": each.asked,
            "realised": each.value(design.coefficients[name], design.law.Ts),
            "unit": each.unit,
        }
        for name, each in design.settings.items()
    }
    outer = _settings(design.outer) if design.outer else {}
    return found | {f"outer.{key}": values for key, values in outer.items()}


def summarise(design: Design) -> dict[str, Any]:
    """What `pidfpga check --json` prints. Times are in seconds, and frequencies in hertz."""
    config, sampling, output = design.config, design.sampling, design.output
    unused = ["weighted", "difference"] * (not design.core.config.has("kd"))
    unused += ["integral"] * (not config.has("ki"))
    return {
        "asked": _gains(design.controller),
        "realised": _gains(design.realised),
        "others": _others(design),
        "blocks": [block.summary for block in design.blocks],
        "settings": _settings(design),
        "channels": [
            {
                "limits": limits_of(design, design.on_channel(n).coefficients),
                "setpoint": design.reference.value(r),
            }
            for n, r in enumerate(design.setpoints)
        ],
        "IFormula": design.controller.IFormula,
        "DFormula": design.controller.DFormula,
        "clock": float(sampling.clock),
        "Ts": float(sampling.Ts),
        "Ts_error": sampling.error,
        "clocks_per_sample": float(sampling.clocks_per_sample),
        "strobe": sampling.strobe,
        "jitter": float(sampling.jitter),
        "architecture": design.schedule.architecture,
        "architecture_reason": design.reason,
        "latency": design.schedule.latency,
        "latency_seconds": float(design.schedule.latency / sampling.clock),
        "interval": design.schedule.interval,
        "anti_windup": config.anti_windup,
        "tracking_delay": config.tracking_delay,
        "limits": [output.value(design.coefficients[name]) for name in ("u_min", "u_max")],
        "error_bound": design.error_bound,
        "input": asdict(design.input),
        "reference": asdict(design.reference),
        "output": asdict(output),
        "coefficients": {
            name: {"value": value, "port": name in config.ports, **asdict(config.formats[name])}
            for name, value in design.coefficients.items()
        },
        "formats": {
            name: form
            for name, form in asdict(widths(design.core.config)).items()
            if name not in unused
        },
        "warnings": design.warnings,
    }


def table(rows: Iterable[Iterable[object]]) -> str:
    """Columns of text, lined up on the left."""
    cells = [[str(cell) for cell in row] for row in rows]
    sizes = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, sizes)).rstrip() for row in cells)


def _compared(key: str, asked: float, realised: float, unit: str) -> tuple[str, ...]:
    both = (with_unit(value, unit) for value in (asked, realised))
    return key, *both, f"{realised / asked - 1:+z.4%}" if asked else ""


def gain_rows(summary: dict[str, Any]) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [("gain", "asked", "realised", "error")]
    for owner, gains in {"": summary, **summary["others"]}.items():
        for key, asked in gains["asked"].items():
            if asked:
                unit = "s" if key in ("Tf", "Ti", "Td") else ""
                real = gains["realised"].get(key, math.inf)
                rows.append(_compared(f"{owner}.{key}".lstrip("."), asked, real, unit))
    rows += [_compared(key, **values) for key, values in summary["settings"].items()]
    return rows


def timing_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    Ts = f"{show(summary['Ts'], 's')}: {summary['clocks_per_sample']:.10g} clock"
    Ts += "s" * (summary["clocks_per_sample"] != 1)
    Ts += f" of {show(summary['clock'], 'Hz')}, {summary['strobe']} strobe"
    if summary["jitter"]:
        Ts += f", jitter {show(summary['jitter'], 's')} peak to peak"
    latency = f"{summary['latency']} clocks ({show(summary['latency_seconds'], 's')})"
    return [("Ts", Ts), ("latency", f"{latency} from ce to u")]


def _channel_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Their number, and each that differs from the most usual."""
    texts = [
        "limits {:.6g} to {:.6g}, set-point {:.6g}".format(*each["limits"], each["setpoint"])
        for each in summary["channels"]
    ]
    usual = max(texts, key=texts.count)
    own = [(f"channel {n}", text) for n, text in enumerate(texts) if text != usual]
    return [("channels", f"{len(texts)}, with {usual}"), *own] if len(texts) > 1 else []


def unit_label(scale: dict[str, Any]) -> str:
    """A signal with no range is in counts. One with a range has its unit, which may be empty."""
    return str(scale["unit"] if scale["physical"] else "counts")


def fact_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    low, high = summary["limits"]
    limits = f"{low:.6g} to {high:.6g} {unit_label(summary['output'])}".rstrip()
    every = f"{summary['interval']} clocks" if summary["interval"] > 1 else "clock"
    scope = ", from the conditioned r and y to the limiter" * bool(summary["blocks"])
    facts = [
        *timing_rows(summary),
        ("core", f"{summary['architecture']}, which takes a sample every {every} at most"),
        ("why", summary["architecture_reason"]),
        *([("blocks", ", ".join(summary["blocks"]))] if summary["blocks"] else []),
        *_channel_rows(summary),
        ("formulas", f"I: {summary['IFormula']}, D: {summary['DFormula']}"),
        ("anti-windup", summary["anti_windup"]),
        ("limits", limits),
        (
            "error bound",
            f"{summary['error_bound']:.4g} LSB from float64, short of saturation{scope}",
        ),
    ]
    for side in ("input", *["reference"] * ("outer" in summary["others"]), "output"):
        scale = summary[side]
        step = f", LSB {scale['lsb']:.6g} {scale['unit']}" if scale["physical"] else " (counts)"
        facts.append((side, f"{scale['bits']} bits{step}".rstrip()))
    return facts


def format_rows(summary: dict[str, Any]) -> list[tuple[object, ...]]:
    formats: list[tuple[object, ...]] = [("format", "bits", "fraction", "value", "")]
    for name, form in (summary["coefficients"] | summary["formats"]).items():
        port = "port" if form.get("port") else ""
        formats.append((name, form["bits"], form["fraction"], form.get("value", ""), port))
    return formats


def check_text(summary: dict[str, Any]) -> str:
    return "\n\n".join(table(rows(summary)) for rows in (gain_rows, fact_rows, format_rows))
