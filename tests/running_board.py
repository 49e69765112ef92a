"""Boards whose loop takes a sample when the test says so. Each is a `Transport` for the driver."""

from contextlib import contextmanager

from fake_board import FakeBoard
from pidfpga.hdl import make_top
from pidfpga.host.link import Refused
from pidfpga.model import GoldenModel
from pidfpga.model.registers.map import SHIFTS, Command, Mode
from pidfpga.sim.simulator.runner import Simulator


class ModelBoard(FakeBoard):
    """The golden model behind the registers, in automatic mode. It is quick."""

    def __init__(self, design):
        super().__init__(design)
        self._model = GoldenModel(design.with_handover())
        self._inputs = design.with_handover().config.inputs
        self._handover = {}
        self._readings = 0

    def _obey(self, command, values):
        if Command.COMMIT in command and any(self.map[name].bumpless for name in self.staged):
            changed = [name for name, new in self.staged.items() if new != values[name]]
            self._handover = {
                "manual": 1,
                "retuned": 1,
                "u_manual": values["u"],
                "keep_low": int(self._model.at_low),
                "keep_high": int(self._model.at_high),
                "reprime": int(any(self.map[name].reprimes for name in changed)),
                **{name: self.staged.get(name, 0) for name in SHIFTS},
            }
        super()._obey(command, values)
        ports = {name: values[name] for name in self.design.config.ports}
        self._model.retune({**self.design.coefficients, **ports}, channel=self.channel)

    def sample(self, **measured):
        values = self.values[self.channel]
        assert values["mode"] == Mode.AUTOMATIC
        ports = {"r": values["setpoint"], "channel": self.channel, **measured, **self._handover}
        self._model.step(**{name: ports[name] for name in ports if name in self._inputs})
        values.update(measured | self._model.outputs)
        self._readings += 1
        if self._readings % self.design.sampling.readings == 0:
            self._handover = {}
        return values["u"]


class GatewareBoard:
    """The exported Verilog, reached by its Wishbone bus."""

    def __init__(self, design, bench, session):
        self._design, self._bench, self._session = design, bench, session
        self._play((2, {"rst": 1}), (4, {}))

    def _play(self, *runs):
        rows = [[n, *(ports.get(name, 0) for name in self._bench.inputs)] for n, ports in runs]
        found = self._session.play(rows).tolist()
        return [dict(zip(self._bench.outputs, row[1:], strict=True)) for row in found]

    def _cycle(self, address, **ports):
        ports |= {"wb_cyc_i": 1, "wb_stb_i": 1, "wb_sel_i": 15, "wb_adr_i": 4 * address}
        for outputs in self._play((4, ports), (4, {})):
            if outputs["wb_ack_o"]:
                return outputs["wb_dat_o"]
        raise Refused(f"The board refused the access to address {4 * address:#x}.")

    def read(self, address, count=1):
        return [self._cycle(address + n) for n in range(count)]

    def write(self, address, word):
        self._cycle(address, wb_we_i=1, wb_dat_i=word)

    def sample(self, **measured):
        ports = measured | {"channel": self._design.channel}
        return self._play((1, ports | {"ce": 1}), (self._design.schedule.span + 4, ports))[-1]["u"]


@contextmanager
def gateware_board(design, verilog=None):
    """`verilog` is a module `dut` with the same ports, to run in place of the design's."""
    bench = Simulator(make_top(design), verilog=verilog)
    with bench.session() as session:
        yield GatewareBoard(design, bench, session)
