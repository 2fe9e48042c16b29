"""Notes, warnings and progress. Library code reports here, and the caller decides what is shown."""

import logging
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from hudls_cli.base.errors import HudlsWarning

T = TypeVar("T")
# So many warnings of one kind name their files, and the rest are counted.
_NAMED = 3


class Message(str):
    """A sentence, "file: text", that keeps its parts.

    A warning's `text` reads "cause; cure", and its `code` is a stable name for its kind. One that
    `undermines` the result is repeated in the verdict and on the plot.
    """

    text: str
    about: str
    code: str
    undermines: bool

    def __new__(cls, text: str, about: str = "", code: str = "", undermines: bool = True) -> "Message":
        message = super().__new__(cls, f"{about}: {text}" if about else text)
        message.text, message.about, message.code, message.undermines = text, about, code, undermines
        return message

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.text, self.about, self.code, self.undermines

    def changed(self, **parts: Any) -> "Message":
        return Message(**vars(self) | parts)

    @property
    def cause(self) -> str:
        return self.text.partition("; ")[0].partition(". ")[0]

    @property
    def kind(self) -> tuple[str, str]:
        """What stays the same from file to file, and from frame to frame."""
        return self.code, re.sub(r"-?\d[\d.,e+-]*", "#", self.text)


class Reporter:
    """The Python API's way: notes go to the `hudls` logger, and warnings are `HudlsWarning`s."""

    def note(self, message: Message) -> None:
        logging.getLogger("hudls").info("%s", message)

    def warn(self, message: Message) -> None:
        import inspect
        import traceback

        # Point at the user's line: not at ours, nor at a library's that lies between two of ours.
        package, level = str(Path(__file__).parents[1]), 1
        for depth, (frame, _) in enumerate(traceback.walk_stack(inspect.currentframe()), 2):
            if frame.f_code.co_filename.startswith(package):
                level = depth
        warnings.warn(HudlsWarning(message), stacklevel=level)

    def progress(self, items: Iterable[T], total: int, unit: str) -> Iterable[T]:
        return items

    def flush(self) -> None:
        """Say what was held back."""


class Recorder(Reporter):
    """Keeps the messages, for a caller that shows them later."""

    def __init__(self) -> None:
        self.notes: list[Message] = []
        self.warnings: list[Message] = []

    def note(self, message: Message) -> None:
        self.notes.append(message)

    def warn(self, message: Message) -> None:
        self.warnings.append(message)


class _Gathering(Reporter):
    """Says each thing once, and counts what repeats for each file or frame."""

    def __init__(self, shown: Reporter) -> None:
        self._shown, self._heard = shown, set[str]()
        self._held: dict[tuple[str, str], list[Message]] = {}
        self._warned = Counter[tuple[str, str]]()

    def note(self, message: Message) -> None:
        if message not in self._heard:
            self._heard.add(message)
            self._held.setdefault(message.kind, []).append(message)

    def warn(self, message: Message) -> None:
        self._warned[message.kind] += message not in self._heard
        if self._warned[message.kind] > _NAMED:
            self.note(message)
        elif message not in self._heard:
            self._heard.add(message)
            self._shown.warn(message)

    def progress(self, items: Iterable[T], total: int, unit: str) -> Iterable[T]:
        self.flush()
        return self._shown.progress(items, total, unit)

    def flush(self) -> None:
        held, self._held = self._held, {}
        for first, *others in held.values():
            counted = first.changed(text=first.text + f" (and {len(others):,} more like it)" * bool(others))
            (self._shown.warn if first.code else self._shown.note)(counted)


_DEFAULT = Reporter()
_current: ContextVar[Reporter] = ContextVar("reporter", default=_DEFAULT)
_collectors: ContextVar[tuple[list[Message], ...]] = ContextVar("collectors", default=())
_spelling: ContextVar[Callable[[str], str]] = ContextVar("spelling", default=str)
R = TypeVar("R", bound=Reporter)


@contextmanager
def _set(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def reporting(reporter: R) -> Iterator[R]:
    """Send this thread's messages to `reporter`."""
    shown: Reporter = reporter
    with _set(_current, shown):
        yield reporter


@contextmanager
def gathered(spelling: Callable[[str], str] = str) -> Iterator[None]:
    """Count the messages that repeat, and put each through `spelling`."""
    gathering: Reporter = _Gathering(_current.get())
    with reporting(gathering), _set(_spelling, spelling):
        try:
            yield
        finally:
            gathering.flush()


@contextmanager
def collecting() -> Iterator[list[Message]]:
    """Keep a copy of the warnings, so that they can travel with a result."""
    raised: list[Message] = []
    with _set(_collectors, (*_collectors.get(), raised)):
        yield raised


def recall(messages: Iterable[Message]) -> None:
    """Hand on warnings that the user has seen already."""
    for message in messages:
        for raised in _collectors.get():
            raised.append(message)


def note(text: str, about: str = "") -> None:
    """Notify of a choice made on the user's behalf. `about` names the file."""
    _current.get().note(Message(_spelling.get()(text), about))


def warn(code: str, text: str, about: str = "", *, undermines: bool = True) -> None:
    """Notify of something that may spoil the result: "cause; cure". Scripts depend on the `code`."""
    message = Message(_spelling.get()(text), about, code, undermines)
    recall([message])
    _current.get().warn(message)


def repeat(message: Message) -> None:
    """Say here what another process or an earlier run had to say."""
    if message.code:
        warn(message.code, message.text, message.about, undermines=message.undermines)
    else:
        note(message.text, message.about)


def flush() -> None:
    """Say what is held back, as before a result is printed."""
    _current.get().flush()


def progress(items: Iterable[T], total: int, unit: str) -> Iterable[T]:
    """The same items, counted off where someone is watching."""
    return _current.get().progress(items, total, unit)
