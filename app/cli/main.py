"""Arguments in, text and exit status out. Each module adds its commands to the parser."""

import argparse
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from pidfpga.common.errors import CheckFailed, InputError

_log = logging.getLogger("pidfpga")
# Each module's commands. Only the one that is asked for is loaded.
_MODULES = {
    "building": ("build", "program"),
    "cores": ("check", "run", "verilog"),
    "verifying": ("verify",),
    "fitting": ("fit",),
    "tuning": ("tune",),
    "simulating": ("simulate",),
    "exploring": ("explore",),
    "live": ("live",),
}


def _parser(command: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pidfpga",
        description="From PID gains in real units to a verified FPGA core and bitstream.",
        epilog="Exit status: 0 done, 1 a check failed (mismatch, timing, fit), 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"pidfpga {version('pidfpga')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in [name for name, own in _MODULES.items() if command in own] or _MODULES:
        import_module(f".{module}", __package__).add(commands)
    return parser


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return "warning: " * (record.levelno == logging.WARNING) + record.getMessage()


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser, words = _parser("".join(argv[:1])), list(argv)
    passed = words[words.index("--") + 1 :] if words[:1] == ["program"] and "--" in words else None
    args, rest = parser.parse_known_args(words if passed is None else words[: words.index("--")])
    # argparse takes a list of words in one piece, but options may stand among them.
    if hasattr(args, "words") and not any(word.startswith("--") for word in rest):
        args.words += rest
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    args.passed = passed or []
    return args


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and give its exit status."""
    args = _parse(sys.argv[1:] if argv is None else argv)
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    _log.addHandler(handler)
    _log.setLevel(logging.INFO)
    try:
        args.job(args)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python must not flush to it again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, CheckFailed) as error:
        _log.error("%s", error)
        # Amaranth would complain, on the way out, of components that the error left unused.
        warnings.filterwarnings("ignore", module=".*", message=".*created but never used")
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        _log.error("%s: %s. Check the path and its permissions.", error.filename, error.strerror)
        return 2
    except KeyboardInterrupt:
        return 130
    finally:
        _log.removeHandler(handler)
    return 0
