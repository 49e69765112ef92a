"""The plain bus between a bridge and the registers."""

from amaranth import Signal

from pidfpga.model.registers.map import ADDRESS_BITS


class Bus:
    """`request` is high for one clock. The rest of the request holds until `done`, three later.

    `address` counts words. `refused` and `answer` come with `done`.
    """

    def __init__(self) -> None:
        self.request, self.write = Signal(name="bus_request"), Signal(name="bus_write")
        self.address = Signal(ADDRESS_BITS, name="bus_address")
        self.data, self.answer = Signal(32, name="bus_data"), Signal(32, name="bus_answer")
        self.done, self.refused = Signal(name="bus_done"), Signal(name="bus_refused")
        #: Low for a write of only some bytes, which is refused.
        self.whole = Signal(name="bus_whole", init=1)
