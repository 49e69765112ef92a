"""Runs the YoWASP builds of Yosys, nextpnr and the packers."""

import functools
import logging
import shutil
import subprocess
import sysconfig
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from pidfpga.common.cache import exclusive
from pidfpga.common.errors import CheckFailed, InputError

_log = logging.getLogger(__name__)
_WATCH_SECONDS = 2


class ToolFailed(CheckFailed):
    """A tool ended in an error. `output` is all that it printed."""

    def __init__(self, message: str, output: str = "") -> None:
        super().__init__(message)
        self.output = output


def find_tool(name: str) -> str:
    """The path of a tool, whether or not its environment is activated."""
    script = f"yowasp-{name}"
    path = shutil.which(script, path=sysconfig.get_path("scripts")) or shutil.which(script)
    if path is None:
        raise _missing(script)
    return path


def tool_versions(family: str) -> dict[str, str]:
    """The versions of Yosys and of the family's nextpnr."""
    try:
        return {name: metadata.version(f"yowasp-{name}") for name in ("yosys", f"nextpnr-{family}")}
    except metadata.PackageNotFoundError as error:
        raise _missing(error.name) from None


class Stuck(ToolFailed):
    """A tool was stopped, as it would never have ended."""


def run_tool(
    name: str, arguments: Sequence[str], folder: Path, *, stuck: Callable[[str], bool] | None = None
) -> None:
    """Run a tool in `folder`, with its output in `name`.log there, which `stuck` may watch.

    File names in `arguments` must be relative, because YoWASP hides the system's temp folder.
    """
    path, log = find_tool(name), folder / f"{name}.log"
    _compile(path)
    with log.open("w") as file:
        process = subprocess.Popen(
            [path, *arguments], cwd=folder, stdin=subprocess.DEVNULL, stdout=file, stderr=file
        )
    try:
        while process.returncode is None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_WATCH_SECONDS if stuck else None)
            if process.returncode is None and stuck and stuck(log.read_text(errors="replace")):
                raise Stuck(f"{name} makes no progress.\nIts log is {log}")
    finally:
        process.kill()
        status = process.wait()
    if status:
        output = log.read_text(encoding="utf-8", errors="replace")
        lines = output.splitlines()
        cause = next((line for line in lines if "ERROR" in line), "".join(lines[-1:]))
        raise ToolFailed(f"{name} failed. {cause}\nIts log is {log}", output)


@functools.cache
def _compile(path: str) -> None:
    """Let one caller at a time make a tool's first call: YoWASP writes its cache unguarded."""
    with exclusive(path):
        with subprocess.Popen(
            [path, "--help"],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        ) as process:
            for line in process.stderr or ():
                if line.startswith(b"Preparing to run"):
                    _log.info("Compiling %s on its first use: up to a minute", Path(path).stem)


def _missing(package: str) -> InputError:
    return InputError(f"{package} is not installed. Install pidfpga again with its dependencies.")
