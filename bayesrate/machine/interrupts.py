"""Holding Ctrl-C back during work that must not stop halfway."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

type _Handler = Callable[[int, FrameType | None], object]


class Hold:
    """Notes a press of Ctrl-C, and hands it later to the handler that would have had it."""

    def __init__(self, handler: _Handler) -> None:
        self._handler = handler
        self._is_pressed = False
        self._is_lifted = False
        self.was_let_through = False

    def press(self, *_: object) -> None:
        self._is_pressed = True
        if self._is_lifted:
            self.let_through()

    def let_through(self) -> None:
        """This is a safe place to stop."""
        if self._is_pressed:
            self._is_pressed = False
            self.was_let_through = True
            self._handler(signal.SIGINT, None)

    @contextmanager
    def lifted(self) -> Iterator[None]:
        """Anywhere in the block is a safe place to stop."""
        self._is_lifted = True
        try:
            self.let_through()
            yield
        finally:
            self._is_lifted = False


@contextmanager
def interrupts_held() -> Iterator[Hold]:
    """Ctrl-C takes effect when the block ends, unless the block lets it through earlier."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield Hold(signal.default_int_handler)  # Ctrl-C raises nothing here, so it is never pressed.
        return
    hold = Hold(handler)
    signal.signal(signal.SIGINT, hold.press)
    try:
        yield hold
    finally:
        signal.signal(signal.SIGINT, handler)
        hold.let_through()


@contextmanager
def interrupts_restored() -> Iterator[None]:
    """Raise Ctrl-C as itself where a library would turn it into an error of its own, as DuckDB does."""
    with interrupts_held() as hold:
        try:
            with hold.lifted():
                yield
        except Exception:
            if hold.was_let_through:
                raise KeyboardInterrupt from None
            raise
