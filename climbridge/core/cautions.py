"""The one way to warn about a result. `warn` logs a caution, and hands it to whoever is collecting them."""

import logging
import sys
import threading
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

log = logging.getLogger(__name__)
COUNT = "{count}"  # in a text, it stands for the sum of the counts with which that text was added
_current: ContextVar["Collector | None"] = ContextVar("collector", default=None)
_adding = threading.RLock()
_overhearing: list[Counter[str]] = []


class Caution(str):
    """Something to know before relying on a result. It is a string of the form "Kind: what was found, and the mend"."""

    @property
    def kind(self) -> str:
        """The words before the first colon, such as "Short input"."""
        return self.partition(":")[0]


class Collector:
    """The cautions of one piece of work. Its lazy tasks hold it, and add theirs when and wherever they are computed."""

    def __init__(self, *listeners: "Collector", hears_inner: bool = True) -> None:
        self.counts: Counter[str] = Counter()  # by text
        self.listeners = listeners  # which get all that this one gets
        self.hears_inner = hears_inner
        self.topic = f"climbridge-{uuid.uuid4().hex}"
        self.outer: Collector | None = None  # of the work that this is a part of
        self._subscribed: set[str] = set()

    @property
    def cautions(self) -> list[Caution]:
        """All that has been added so far."""
        with _adding:
            return [Caution(text.replace(COUNT, str(count))) for text, count in self.counts.items()]

    def add(self, text: str, count: int = 1) -> None:
        """Keep a caution. It is logged at once, unless it was already, or has a count that may still grow."""
        if COUNT not in text and not self._has(text):
            log.warning("%s", text)
        self._keep(text, count)
        with _adding:
            for counts in _overhearing:
                counts[text] += count

    def _has(self, text: str) -> bool:
        return text in self.counts or (self.outer is not None and self.outer._has(text))  # noqa: SLF001

    def _keep(self, text: str, count: int) -> None:
        with _adding:
            self.counts[text] += count
        for listener in self.listeners:
            listener._keep(text, count)  # noqa: SLF001

    def __reduce__(self) -> tuple[Callable[[str], "Collector"], tuple[str]]:
        """Dask pickles a task for its workers. The copy there sends its cautions back, ahead of the task's result."""
        if distributed := sys.modules.get("distributed"):
            with suppress(ValueError):  # there is no client
                client = distributed.default_client()
                if client.id not in self._subscribed:
                    self._subscribed.add(client.id)
                    client.subscribe_topic(self.topic, lambda event: self.add(*event[1]))
        return _OnWorker, (self.topic,)

    def __dask_tokenize__(self) -> str:
        return self.topic  # two models' tasks must not be taken for the same


class _OnWorker(Collector):
    def __init__(self, topic: str) -> None:
        super().__init__()
        self.topic = topic

    def add(self, text: str, count: int = 1) -> None:
        try:
            sys.modules["distributed"].get_worker().log_event(self.topic, (text, count))
        except (KeyError, ValueError):  # it was copied for another reason
            super().add(text, count)

    def __reduce__(self) -> tuple[Callable[[str], Collector], tuple[str]]:
        return _OnWorker, (self.topic,)


def current_collector() -> Collector:
    """That of the innermost `collected`, or else one that only logs."""
    return _current.get() or Collector()


def warn(text: str) -> None:
    """Give a caution, as "Kind: what was found, and the mend"."""
    current_collector().add(text)


@contextmanager
def overheard() -> Iterator[Counter[str]]:
    """The counts of all texts that any collector gets meanwhile, such as the one that a lazy input holds."""
    counts: Counter[str] = Counter()
    with _adding:
        _overhearing.append(counts)
    try:
        yield counts
    finally:
        with _adding:
            _overhearing[:] = [other for other in _overhearing if other is not counts]


@contextmanager
def collected(*listeners: Collector, hears_inner: bool = True) -> Iterator[Collector]:
    """Collect the cautions that are given inside, also within an inner `collected` if it `hears_inner`."""
    outer = _current.get()
    if outer and outer.hears_inner:
        listeners = (*listeners, outer)
    collector = Collector(*listeners, hears_inner=hears_inner)
    collector.outer = outer
    token = _current.set(collector)
    try:
        yield collector
    finally:
        _current.reset(token)
    if outer is None:  # the work is over, so its counts are final
        for text, caution in zip(list(collector.counts), collector.cautions):
            if COUNT in text:
                log.warning("%s", caution)
