"""What an edit asks for, and the steps of readings as they are before and after it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from notmf.backend import EMPTY_STEP, Floats, Ints, Step
from notmf_service.state.named_lists import NewIds
from notmf_service.state.network import State
from notmf_service.state.step_index import StepEntry
from notmf_service.steps.averaging import Means, Samples
from notmf_service.store.codec import EncodedHistory
from notmf_service.store.reader import Reader


@dataclass(frozen=True)
class Edit:
    """Only what was asked for. `reconcile` works out everything that follows from it."""

    state: State
    means: Mapping[int, Means | None] = field(default_factory=dict)  # None empties a step
    samples: Mapping[int, Samples | None] = field(default_factory=dict)
    ids: NewIds = field(default_factory=dict)
    origin: int | None = None  # the step that the model moves to, if it moves
    evicted: Sequence[int] = ()  # Steps that leave the window stay in what the model has learned.
    batches: int = 1  # Each batch in an edit takes a version.

    def with_steps(
        self, means: Mapping[int, Means | None], samples: Mapping[int, Samples | None]
    ) -> "Edit":
        """The edit with these stored steps rewritten too."""
        index, version = self.state.step_index, self.state.meta.version + self.batches
        clocks = index.sampled_at()
        entries = {
            t: StepEntry(len(left.segments), version, clocks[t] if samples[t] else 0)
            for t, left in means.items()
            if left
        }
        return replace(
            self,
            state=replace(self.state, step_index=index.without(means).with_entries(entries)),
            means={**self.means, **means},
            samples={**self.samples, **samples},
        )


class EditedSteps:
    """One network's steps during one edit. Each is fetched from the store at most once."""

    def __init__(self, store: Reader, name: str) -> None:
        self._store, self._name = store, name
        self._blobs: dict[int, bytes] = {}
        self._fetched: set[int] = set()
        self.edit: Edit | None = None
        self.changes: dict[int, Step] = {}  # whole steps, as the edit leaves them
        self.numbers: Ints | None = None  # each stored segment's new number, if some are removed

    def stored(self, steps: Iterable[int]) -> EncodedHistory:
        wanted = set(steps)
        self._blobs |= self._store.history(self._name, wanted - self._fetched).blobs
        self._fetched |= wanted
        return EncodedHistory({t: self._blobs[t] for t in wanted & self._blobs.keys()})

    def samples(self, steps: Iterable[int]) -> dict[int, Samples]:
        return self._store.samples(self._name, steps)

    def renumbered(
        self, steps: Iterable[int], numbers_for: Callable[[Means], Ints]
    ) -> tuple[dict[int, Means | None], dict[int, Samples | None]]:
        """The means and samples of those steps that change when their readings get new numbers.

        `numbers_for` a step's means gives each segment's new number, or -1 to drop its reading.
        """
        stored, means, samples = self.stored(steps), {}, {}
        for t in stored:
            numbers = numbers_for(before := stored.means(t))
            if (after := before.renumbered(numbers)) != before:
                kept = self.samples([t]).get(t)
                means[t], samples[t] = after, kept and kept.renumbered(numbers)
        return means, samples

    def before(self, t: int) -> Step:
        if t not in (stored := self.stored([t])):
            return EMPTY_STEP
        means = (
            stored.means(t) if self.numbers is None else stored.means(t).renumbered(self.numbers)
        )
        return means.as_step() if means else EMPTY_STEP

    def after(self, t: int) -> Step:
        return self.changes[t] if t in self.changes else self.before(t)

    def samples_after(self, t: int) -> Samples | None:
        """The separate readings of a recent step, as the edit leaves them."""
        assert self.edit
        if t not in self.edit.state.step_index:
            return None
        means = self.edit.means.get(t) or self.stored([t]).means(t)
        if means.moment is not None:
            moments = np.full(len(means.segments), means.moment, np.int32)
            return Samples(means.segments, moments, means.hundredths)
        return self.edit.samples[t] if t in self.edit.samples else self.samples([t]).get(t)

    def speeds(self, t: int, segments: Ints) -> Floats:
        """The same as `after(t).at(segments)`, but quicker."""
        if t in self.changes or self.numbers is not None:
            return self.after(t).at(segments)
        return self.stored([t]).speeds(t, segments)
