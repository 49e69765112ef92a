"""A board's registers with no loop behind them, for quick tests of the driver."""

from pidfpga.host.link import Refused
from pidfpga.model.core.config import limit_pairs
from pidfpga.model.registers.map import Command, RegisterMap


class FakeBoard:
    """A `Transport` that stages, commits and refuses as docs/registers.md says.

    `values` has each channel's registers, and `commits` what each commit changed.
    """

    def __init__(self, design):
        self.design, self.map = design, RegisterMap(design)
        self._words = {
            register.address + n: (register, n)
            for register in self.map.values()
            for n in range(register.words)
        }
        self.reset()

    def reset(self):
        self.values = [self._after_reset(n) for n in range(self.design.channels)]
        self.channel, self.staged, self.commits = 0, {}, []

    def _after_reset(self, channel):
        own = self.design.on_channel(channel)
        values = {name: int(register.reset) for name, register in self.map.items()}
        values |= {name: own.coefficients[name] for name in own.config.ports}
        return values | {"setpoint": own.setpoint, "u": own.config.initial_output}

    def coefficients(self):
        return {name: self.values[0][name] for name in self.design.config.ports}

    def _find(self, address):
        if address not in self._words:
            raise Refused(f"The board refused the access to address {4 * address:#x}.")
        return self._words[address]

    def read(self, address, count=1):
        values = self.values[self.channel] | {"channel": self.channel}
        places = map(self._find, range(address, address + count))
        return [register.to_words(values[register.name])[n] for register, n in places]

    def write(self, address, word):
        register, n = self._find(address)
        values = self.values[self.channel]
        if register.name == "channel":
            if word > register.most:
                raise Refused("The board refused the channel.")
            self.channel, self.staged = word, {}
        elif register.name == "command":
            self._obey(Command(word), values)
        else:
            assert register.access == "staged"
            words = register.to_words(self.staged.get(register.name, values[register.name]))
            words[n] = word
            self.staged[register.name] = register.from_words(words)

    def _obey(self, command, values):
        if Command.COMMIT in command:
            new = values | self.staged
            assert all(new[name] in self.map[name].form for name in self.staged)
            assert all(new[low] <= new[high] for low, high in limit_pairs(new))
            self.commits.append(self.staged)
            values.update(new)
        if command & (Command.COMMIT | Command.DISCARD):
            self.staged = {}
