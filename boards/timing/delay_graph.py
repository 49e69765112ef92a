"""The longest path between registers."""

from collections import defaultdict
from graphlib import TopologicalSorter


class DelayGraph:
    """Delays between nodes, in picoseconds. A path runs from a `launch` to a `capture`."""

    def __init__(self) -> None:
        self._arcs: dict[str, list[tuple[str, int, str]]] = defaultdict(list)
        self._launches: dict[str, int] = {}
        self._captures: dict[str, int] = {}

    def arc(self, source: str, sink: str, delay: int, label: str) -> None:
        self._arcs[sink].append((source, delay, label))

    def launch(self, node: str, delay: int) -> None:
        """A register drives `node`, this long after the clock edge."""
        self._launches[node] = max(delay, self._launches.get(node, delay))

    def capture(self, node: str, setup: int) -> None:
        """A register needs `node` this long before the clock edge."""
        self._captures[node] = max(setup, self._captures.get(node, setup))

    def longest_path(self) -> list[tuple[int, str]]:
        """Each delay on the path, with its label. Empty if no launch reaches a capture."""
        # For each node: its arrival time, the node before it, and the step between the two.
        latest = {
            node: (delay, "", delay, f"clk-to-q {node}") for node, delay in self._launches.items()
        }
        sources = {sink: [source for source, _, _ in arcs] for sink, arcs in self._arcs.items()}
        for sink in TopologicalSorter(sources).static_order():
            for source, delay, label in self._arcs.get(sink, ()):
                if source in latest:
                    arrival = (latest[source][0] + delay, source, delay, label)
                    latest[sink] = max(arrival, latest.get(sink, arrival))

        ends = [node for node in self._captures if node in latest]
        if not ends:
            return []
        node = max(ends, key=lambda end: latest[end][0] + self._captures[end])
        steps = [(self._captures[node], f"setup {node}")]
        while node:
            _, node, delay, label = latest[node]
            steps.append((delay, label))
        return steps[::-1]
