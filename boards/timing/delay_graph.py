"""The longest path between registers."""

from collections import defaultdict
from graphlib import TopologicalSorter
from typing import NamedTuple


class _Arrival(NamedTuple):
    """When a signal reaches a node, and its last step on the way. The later is the greater."""

    time: int
    #: The node that it came from; nothing if it came from a register.
    source: str
    delay: int
    label: str


class DelayGraph:
    """Delays between nodes, in picoseconds. A path runs from a `launch` to a `capture`."""

    def __init__(self) -> None:
        self._arcs: dict[str, list[tuple[str, int, str]]] = defaultdict(list)
        self._launches: dict[str, int] = {}
        self._captures: dict[str, int] = {}

    def arc(self, source: str, sink: str, delay: int, label: str) -> None:
        """Add a wire or logic that takes `delay` from `source` to `sink`."""
        self._arcs[sink].append((source, delay, label))

    def launch(self, node: str, delay: int) -> None:
        """Add a register that drives `node`, `delay` after the clock edge."""
        self._launches[node] = max(delay, self._launches.get(node, delay))

    def capture(self, node: str, setup: int) -> None:
        """Add a register that needs `node` steady for `setup` before the clock edge."""
        self._captures[node] = max(setup, self._captures.get(node, setup))

    def longest_path(self) -> list[tuple[int, str]]:
        """The delays on the longest path, with their labels. Empty if there is no path."""
        latest = self._latest_arrivals()
        ends = [node for node in self._captures if node in latest]
        if not ends:
            return []
        node = max(ends, key=lambda end: latest[end].time + self._captures[end])
        steps = [(self._captures[node], f"setup {node}")]
        while node:
            arrival = latest[node]
            steps.append((arrival.delay, arrival.label))
            node = arrival.source
        return steps[::-1]

    def _latest_arrivals(self) -> dict[str, _Arrival]:
        """The latest arrival at each node that a register's output reaches."""
        latest = {
            node: _Arrival(delay, "", delay, f"clk-to-q {node}")
            for node, delay in self._launches.items()
        }
        sources = {sink: [source for source, _, _ in arcs] for sink, arcs in self._arcs.items()}
        for sink in TopologicalSorter(sources).static_order():
            for source, delay, label in self._arcs.get(sink, ()):
                if source in latest:
                    arrival = _Arrival(latest[source].time + delay, source, delay, label)
                    latest[sink] = max(arrival, latest.get(sink, arrival))
        return latest
