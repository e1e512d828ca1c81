"""The saved work of a run.

The driver hands over entries, which costs no input or output, and another thread writes them as records.
A `work` record holds what will not change: finished phases, and batches that are kept apart.
A `partial` record holds the running total of the phase that is under way. Only the last two are kept,
 so the journal does not grow with the batches, and a damaged record has one to fall back on.
"""

import threading
from collections import Counter, defaultdict
from typing import Any
from weakref import WeakKeyDictionary

from cluster import wire
from cluster.checkpoint import records, schema
from cluster.checkpoint.storage import Folder
from cluster.tally import Tally
from cluster.wire import Message
from search.tasks import AnyPhase, Job

WORK, PARTIAL = "work", "partial"


class Journal:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._guard = threading.Lock()
        self._work: list[Message] = []
        self._partial: Message = None
        self._pieces_saved: dict[str, int] = {}
        self._stored: dict[str, list[Message]] = defaultdict(list)
        self._partials: list[tuple[int, str]] = []
        """The number and the phase of each sound partial record."""
        self._job_digests: WeakKeyDictionary[Job[Any], str] = WeakKeyDictionary()
        self._uses: Counter[str] = Counter()
        self._keys: WeakKeyDictionary[Tally, str] = WeakKeyDictionary()
        self._last = 0
        self.damaged: list[str] = []
        """The records that could not be read. Their work is done again."""
        self._load(WORK)
        self._load(PARTIAL)

    @property
    def resumed(self) -> bool:
        return bool(self._stored)

    @property
    def unwritten(self) -> bool:
        return bool(self._work or self._partial)

    def recall(self, phase: AnyPhase) -> Tally:
        """Return what earlier commands did of this phase."""
        tally, kind = Tally(phase), schema.result_type(type(phase.task))
        key = self._keys[tally] = self._key(phase)
        entries = self._stored.pop(key, [])
        if not phase.task.any_order:
            for entry in entries:
                for start, stop, flat in wire.decode(entry["content"]):
                    tally.add(start, stop, schema.rebuild(kind, flat))
            self._pieces_saved[key] = len(tally.pieces)
        elif entries:
            spans, flat = wire.decode(max(entries, key=lambda entry: entry["done"])["content"])
            tally.restore(spans, schema.rebuild(kind, flat))
        return tally

    def save(self, tally: Tally) -> None:
        """Take the state of a phase that was recalled, for the next `flush` to write."""
        key, any_order = self._keys[tally], tally.phase.task.any_order
        content: Message
        if any_order:
            content = [tally.spans, schema.flatten(tally.merged)]
        else:
            content = list(map(schema.flatten, tally.pieces[self._pieces_saved[key] :]))
            self._pieces_saved[key] = len(tally.pieces)
        entry = {
            "phase": key,
            "units": len(tally.phase.items),
            "done": tally.done,
            "content": wire.encode(content),
        }
        with self._guard:
            if any_order and not tally.complete:
                self._partial = entry
            else:
                self._work.append(entry)
                self._partial = None

    def flush(self) -> None:
        """Write what was saved. If that fails, the next call tries again. One thread calls at a time."""
        with self._guard:
            work, partial = list(self._work), self._partial
        if work:
            self._write(WORK, work)
            with self._guard:
                del self._work[: len(work)]
        if partial:
            self._write(PARTIAL, [partial])
            self._partials.append((self._last, partial["phase"]))
            with self._guard:
                if self._partial is partial:
                    self._partial = None
            self._prune()

    def drop_partials(self) -> None:
        """Remove the partial records, once the run is finished."""
        while self._partials:
            records.remove(self._folder, records.numbered(PARTIAL, self._partials.pop()[0]))

    def _key(self, phase: AnyPhase) -> str:
        """Name a phase by its task and its inputs, so that other phases may come and go around it.

        Inputs that differ only beyond the digest's precision are told apart by their turn.
        """
        if phase.job not in self._job_digests:
            self._job_digests[phase.job] = schema.digest(phase.job.payload)
        name = f"{phase.task.name}:{schema.digest((self._job_digests[phase.job], phase.task, phase.items))}"
        self._uses[name] += 1
        return f"{name}:{self._uses[name]}"

    def _load(self, kind: str) -> None:
        for number in records.numbers(self._folder, kind):
            name = records.numbered(kind, number)
            self._last = max(self._last, number)
            entries = records.read(self._folder, name)
            if entries is None:
                self.damaged.append(name)
                records.remove(self._folder, name)
                continue
            for entry in entries:
                self._stored[entry["phase"]].append(entry)
            if kind == PARTIAL:
                self._partials.append((number, entries[0]["phase"]))

    def _write(self, kind: str, entries: list[Message]) -> None:
        records.write(self._folder, records.numbered(kind, self._last + 1), entries)
        self._last += 1

    def _prune(self) -> None:
        # A phase still in `_stored` lies ahead: an earlier one is being redone because of a damaged record.
        spent = [(number, phase) for number, phase in self._partials[:-2] if phase not in self._stored]
        for number, phase in spent:
            records.remove(self._folder, records.numbered(PARTIAL, number))
            self._partials.remove((number, phase))
