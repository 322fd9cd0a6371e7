"""The memory as a checkpoint and the changes since, which is how it is stored.

One step rewrites about a hundred bytes for every segment, silent or not. Its readings take far
less, and whoever opens the journal can make the same change from them.
"""

from functools import cached_property

from notmf.records import record
from notmf.streaming.memory import Memory
from notmf.streaming.remembering import Amendment, Closing

_MOST_CHANGES = 8


@record
class Journal:
    checkpoint: Memory
    changes: tuple[Closing | Amendment, ...] = ()

    @cached_property
    def memory(self) -> Memory:
        return self._replayed(self.checkpoint, done=0)

    def then(self, change: Closing | Amendment) -> "Journal":
        if len(self.changes) + 1 == _MOST_CHANGES:
            return Journal(change.applied_to(self.memory))
        journal = Journal(self.checkpoint, (*self.changes, change))
        journal.replay(after=self)
        return journal

    def replay(self, *, after: "Journal | None") -> None:
        """Work the memory out now. If this journal continues `after`, only the rest is replayed."""
        if after and self._continues(after):
            vars(self)["memory"] = self._replayed(after.memory, done=len(after.changes))
        else:
            vars(self)["memory"] = self._replayed(self.checkpoint, done=0)

    def _continues(self, earlier: "Journal") -> bool:
        shared = self.changes[: len(earlier.changes)]
        return (self.checkpoint, shared) == (earlier.checkpoint, earlier.changes)  # by identity

    def _replayed(self, memory: Memory, *, done: int) -> Memory:
        for change in self.changes[done:]:
            memory = change.applied_to(memory)
        return memory
