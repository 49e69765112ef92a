"""Plays inputs through a component's exported Verilog, under cocotb."""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice, repeat
from pathlib import Path
from typing import BinaryIO, Literal, TypeVar

import find_libpython
from amaranth import Shape
from amaranth.lib import wiring
from cocotb_tools import config

from pidfpga.common.errors import CheckFailed, InputError
from pidfpga.common.process import missing_tool, running
from pidfpga.hdl.export.verilog import to_verilog

from . import compilers
from .vectors import Runs, Vector, wrapper

Tool = Literal["verilator", "icarus"]
_T = TypeVar("_T")
# Each block in a pipe comes after its size, which takes so many bytes.
_SIZE_BYTES = 8
_SHOWN_CHARACTERS = 3000


def blocks(items: Iterable[_T], size: int = 2048) -> Iterator[list[_T]]:
    """Split `items` into lists of `size`.

    The default is enough to hide the cost of a call to the bench, and still needs little memory.
    """
    items = iter(items)
    while block := list(islice(items, size)):
        yield block


class Session:
    """A running simulation. Its state carries over from one call to the next."""

    def __init__(self, requests: BinaryIO, replies: BinaryIO, inputs: Vector, outputs: Vector):
        self._requests = requests
        self._replies = replies
        self._inputs = inputs
        self._outputs = outputs

    def play(self, runs: Sequence[Sequence[int]] | Runs) -> Runs:
        """Apply runs of inputs before each rising edge, and give the runs of outputs after it."""
        return self._outputs.unpack(self.exchange(self._inputs.pack(runs)))

    def stream(self, blocks: Iterable[Sequence[Sequence[int]]]) -> Iterator[Runs]:
        """Play each block in turn. The next one is made while the simulator works."""
        sent = False
        for packed in map(self._inputs.pack, blocks):
            reply = self._receive() if sent else None
            self._send(packed)
            sent = True
            if reply is not None:
                yield self._outputs.unpack(reply)
        if sent:
            yield self._outputs.unpack(self._receive())

    def exchange(self, packed: bytes) -> bytes:
        """Play runs that are already packed, and give the outputs still packed."""
        self._send(packed)
        return self._receive()

    def power_up(self) -> None:
        """Forget all state, even what a reset leaves. Only under Verilator, with no waveform."""
        self.exchange(b"\0")

    def _send(self, packed: bytes) -> None:
        self._requests.write(len(packed).to_bytes(_SIZE_BYTES, "little") + packed)
        self._requests.flush()

    def _receive(self) -> bytes:
        if not (size := self._replies.read(_SIZE_BYTES)):
            raise BrokenPipeError
        return self._replies.read(int.from_bytes(size, "little"))


class Simulator:
    """A simulator of one component's Verilog, which is compiled on first use.

    Parameters
    ----------
    verilog
        A module `dut` to run in place of the component's own, with any `extra` inputs.
    large
        Whether that module would take longer to optimise than to run.
    loadable
        A register, with its shape, that the added inputs `load` and `loaded` can overwrite.
    watched
        Wires within it that become outputs, with their values at the latest sample's strobe.

    Attributes
    ----------
    inputs, outputs
        The names of the ports, in the order of the rows. The first input is `rst`.
    """

    def __init__(
        self,
        component: wiring.Component,
        *,
        tool: Tool = "verilator",
        verilog: str | None = None,
        large: bool = False,
        extra: Mapping[str, Shape] = {},
        loadable: tuple[str, Shape] | None = None,
        watched: Mapping[str, Shape] = {},
    ) -> None:
        if tool not in ("verilator", "icarus"):
            raise InputError(f"The simulator {tool!r} is unknown. Use verilator or icarus.")
        ports: dict[wiring.Flow, dict[str, Shape]] = {wiring.In: {"rst": Shape(1)}, wiring.Out: {}}
        for name, member in component.signature.members.items():
            ports[member.flow][name] = Shape.cast(member.shape)
        backdoor = {"load": Shape(1), "loaded": loadable[1]} if loadable else {}
        self.input_vector = Vector({**ports[wiring.In], **backdoor, **extra})
        self.output_vector = Vector({**ports[wiring.Out], **watched})
        self.inputs = tuple(self.input_vector.shapes)
        self.outputs = tuple(self.output_vector.shapes)
        self.loadable = loadable
        self._tool = tool
        self._large = large
        register = loadable[0] if loadable else None
        self._verilog = (verilog or to_verilog(component, "dut")) + "\n"
        self._verilog += wrapper(self.input_vector, self.output_vector, register, watched)

    def play(
        self, rows: Iterable[Sequence[int]], *, waveform: Path | None = None
    ) -> Iterator[tuple[int, ...]]:
        """The outputs after each rising edge, given the inputs before it."""
        with self.session(waveform) as session:
            for block in blocks((1, *row) for row in rows):
                for clocks, *outputs in session.play(block).tolist():
                    yield from repeat(tuple(outputs), clocks)

    @contextmanager
    def session(self, waveform: Path | None = None) -> Iterator[Session]:
        """Run a simulation from power-on, and save its `waveform` if a path is given.

        A waveform needs time to pass, so Python then drives each clock, which is slow.
        """
        if self._tool == "verilator":
            command = compilers.verilator(self._verilog, trace=bool(waveform), large=self._large)
        else:
            command = compilers.icarus(self._verilog, trace=bool(waveform))
        with tempfile.TemporaryDirectory(prefix="pidfpga-") as name:
            folder = Path(name)
            with self._bench(command, folder, tracing=bool(waveform)) as session:
                yield session
            if waveform:
                shutil.copy(folder / "dump.vcd", waveform)

    @contextmanager
    def _bench(self, command: list[str], folder: Path, *, tracing: bool) -> Iterator[Session]:
        """Run the compiled `command` in `folder`, with a pipe to it and a pipe back."""
        # A copy starts faster than an import, which would load the whole package.
        shutil.copy(Path(__file__).with_name("cocotb_side.py"), folder / "pidfpga_bench.py")
        environment = compilers.environment_with(bench_environment(folder, "pidfpga_bench"))
        with ExitStack() as stack:
            its_requests, requests = _pipe(stack)
            replies, its_replies = _pipe(stack)
            job = {
                "requests": its_requests.fileno(),
                "replies": its_replies.fileno(),
                "native": self._tool == "verilator" and not tracing,
                "owners": self.output_vector.owners,
            }
            (folder / "job.json").write_text(json.dumps(job))
            log = stack.enter_context((folder / "log").open("w"))
            its_ends = (its_requests.fileno(), its_replies.fileno())
            process = stack.enter_context(
                running(command, folder=folder, environment=environment, log=log, pass_fds=its_ends)
            )
            # While we held its ends open too, we would not notice that it had died.
            its_requests.close()
            its_replies.close()
            try:
                yield Session(requests, replies, self.input_vector, self.output_vector)
            except BrokenPipeError:
                process.wait()
                said = (folder / "log").read_text(errors="replace")[-_SHOWN_CHARACTERS:]
                raise CheckFailed(f"The cocotb bench did not finish:\n{said}") from None
            finally:
                with suppress(BrokenPipeError):
                    requests.close()
                replies.close()
            if tracing:
                # It finishes the waveform once the requests end.
                process.wait()


def _pipe(stack: ExitStack) -> tuple[BinaryIO, BinaryIO]:
    """The reading end and the writing end of a new pipe, which `stack` closes."""
    reading, writing = os.pipe()
    return stack.enter_context(os.fdopen(reading, "rb")), stack.enter_context(
        os.fdopen(writing, "wb")
    )


def bench_environment(folder: Path, module: str) -> dict[str, str]:
    """The settings that make a compiled program run the cocotb tests of `module` in `folder`."""
    library = find_libpython.find_libpython()
    if library is None:
        raise missing_tool(
            "libpython", "cocotb needs Python's shared library. Install it for this Python."
        )
    libraries = [str(config.libs_dir)]
    if inherited := os.environ.get("LD_LIBRARY_PATH"):
        libraries.append(inherited)
    return {
        "COCOTB_TOPLEVEL": compilers.TOP,
        "COCOTB_TEST_MODULES": module,
        "COCOTB_RESULTS_FILE": "results.xml",
        "COCOTB_LOG_LEVEL": "INFO",
        "COCOTB_TRUST_INERTIAL_WRITES": "1",
        "COCOTB_REWRITE_ASSERTION_FILES": "",
        "GPI_USERS": f"{library};{config.pygpi_entry_point()}",
        "PYGPI_PYTHON_BIN": sys.executable,
        "PYTHONPATH": os.pathsep.join([str(folder), *sys.path]),
        "LD_LIBRARY_PATH": os.pathsep.join(libraries),
        "DYLD_LIBRARY_PATH": str(config.libs_dir),
    }
