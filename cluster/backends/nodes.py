"""The nodes of a Ray cluster, as its head last listed them, and which of them are to be avoided."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Collection
from dataclasses import dataclass

from cluster.backends.ray_session import first_line
from search.tasks import RunError

_SILENCE_SECONDS = 40.0
"""When a silent head is given up. After 60 s Ray ends the driver's process without a word."""
_STRIKES = 2
_UNANSWERED_SECONDS = 30.0
"""A node is sick if it answers none of its batches for so long, while their copies finish elsewhere."""
_AVOID_SECONDS = 900.0
_ALL_SICK_SECONDS = 60.0
"""How long to wait for a sound node, when there are only sick ones."""


@dataclass(frozen=True)
class Node:
    id: str
    name: str
    cpus: int
    memory: float


class Nodes:
    """Only the driver's thread may call it."""

    def __init__(self, address: str, note: Callable[[str], None]) -> None:
        import ray
        from ray._raylet import GcsClient  # type: ignore[attr-defined]

        self._address, self._note = address, note
        # Ray's usual ways to ask abort the process if the head has restarted. This client only raises.
        self._head = GcsClient(address=ray.get_runtime_context().gcs_address)
        self._failure: str | None = None
        self._avoided: dict[str, tuple[float, str]] = {}
        self._strikes: Counter[str] = Counter()
        self._to_try: deque[Node] = deque()
        self._turn = 0
        self._asked: dict[str, float] = {}
        """When each node was first sent a batch since it last answered one."""
        self._proven: set[str] = set()
        self._count()
        self._had_sound = self._probed = time.monotonic()
        self._closing = threading.Event()
        self._census = threading.Thread(target=self._keep_counting, name="treesweep-census", daemon=True)
        self._census.start()

    @property
    def sound(self) -> list[Node]:
        return (
            [node for node in self._listed if node.name not in self._avoided]
            if self._avoided
            else self._listed
        )

    @property
    def cpus(self) -> int:
        return sum(node.cpus for node in self.sound) if self._avoided else self._all_cpus

    @property
    def avoided_ids(self) -> list[str]:
        return [node.id for node in self._listed if node.name in self._avoided] if self._avoided else []

    def name_of(self, node_id: str) -> str:
        return self._names.get(node_id, "")

    def check(self) -> None:
        """Raise if the run cannot go on."""
        now = time.monotonic()
        if self._failure or now - self._heard > _SILENCE_SECONDS:
            raise RunError(
                f"the head of the Ray cluster ({self._address}) {self._failure or 'no longer answers'}; "
                "repeat the command on a working cluster to resume"
            )
        self._avoided = {name: own for name, own in self._avoided.items() if now - own[0] < _AVOID_SECONDS}
        if now - self._probed > _UNANSWERED_SECONDS / 3 and self._proven:
            # Ray passes over a node whose workers never start, without a word.
            self._probed = now
            self._to_try = self._to_try or deque(node for node in self.sound if node.name not in self._proven)
        if not self.avoided_ids or self.sound:
            self._had_sound = now
        elif now - self._had_sound > _ALL_SICK_SECONDS:
            name, (_, cause) = next(iter(self._avoided.items()))
            raise RunError(
                f"no node can run batches: on {name}, {cause}; mend it or add another, and repeat the command"
            )

    def choose(self, tried: Collection[str] | None, memory: int) -> Node | None:
        """Return the node that a batch must go to, or None to leave that to Ray."""
        if tried is None:
            node = self._to_try.popleft() if self._to_try else None
            return node if node and node in self.sound and node.memory >= memory else None
        self._turn += 1
        large = [node for node in self.sound if node.memory >= memory]
        nodes = [node for node in large if node.name not in tried] or large
        return nodes[self._turn % len(nodes)] if nodes else None

    def try_each(self) -> None:
        """Ray does not say where a batch failed, so the next ones are sent to each node in turn."""
        self._to_try = self._to_try or deque(self.sound)

    def sent_to(self, node: Node) -> None:
        self._asked.setdefault(node.name, time.monotonic())

    def answered(self, name: str) -> None:
        """Any thread may call this."""
        self._asked.pop(name, None)
        self._proven.add(name)

    def excuse(self, node: Node) -> None:
        """Take word that its batch was given up through no fault of its own."""
        self._asked.pop(node.name, None)

    def overtaken(self, node: Node | None) -> None:
        """Take word that a later copy of a batch finished first."""
        now = time.monotonic()
        if node and now - self._asked.get(node.name, now) > _UNANSWERED_SECONDS and len(self.sound) > 1:
            self._asked.pop(node.name, None)
            self.avoid(node.name, "it answers no batch")
        else:
            self.try_each()

    def avoid(self, name: str, cause: str) -> None:
        if name not in self._avoided:
            self._avoided[name] = (time.monotonic(), cause)
            self._note(
                f"The node {name} is sick ({cause}), and gets no batches for {_AVOID_SECONDS / 60:.0f} "
                "minutes"
            )

    def strike(self, name: str, cause: str) -> None:
        self._strikes[name] += 1
        if self._strikes[name] >= _STRIKES and len(self.sound) > 1:
            del self._strikes[name]
            self.avoid(name, cause)

    def close(self) -> None:
        self._closing.set()
        self._census.join(1.0)

    def _count(self) -> None:
        alive = (own for own in self._head.get_all_node_info(timeout=5).values() if own.state == own.ALIVE)
        nodes = (
            Node(
                own.node_id.hex(),
                f"{own.node_manager_hostname} ({own.node_manager_address}, Ray node {own.node_id.hex()[:8]})",
                int(own.resources_total.get("CPU", 0)),
                own.resources_total.get("memory", 0),
            )
            for own in alive
        )
        self._listed = sorted((node for node in nodes if node.cpus), key=lambda node: node.id)
        self._names, self._all_cpus = (
            {node.id: node.name for node in self._listed},
            sum(n.cpus for n in self._listed),
        )
        self._heard = time.monotonic()

    def _keep_counting(self) -> None:
        """Count in a thread of its own, because the question hangs while the head is out of reach."""
        while not self._closing.wait(1.0):
            try:
                self._count()
            except Exception as error:  # which it is depends on how the head failed
                if "cluster" in first_line(error).lower() and "id" in first_line(error).lower():
                    self._failure = "has restarted"
