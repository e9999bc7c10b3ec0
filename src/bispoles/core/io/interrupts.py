"""Makes sure that Ctrl-C stops the program, also while h5py is at work.

Python ignores an exception that is raised inside a destructor, and h5py runs many of those.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def never_lost(wait: bool) -> Iterator[None]:
    """An interrupt takes effect when the block ends, at the latest. With `wait`, only then."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    if threading.current_thread() is not threading.main_thread():  # only that one gets signals
        handlers = {}
    callables = {int(number): handler for number, handler in handlers.items() if callable(handler)}
    received: list[int] = []

    def receive(number: int, frame: FrameType | None) -> None:
        received.append(number)
        if not wait:
            callables[number](number, frame)

    for number in callables:
        signal.signal(number, receive)
    try:
        yield
    finally:
        for number, handler in callables.items():
            signal.signal(number, handler)
        if received:
            callables[received[0]](received[0], None)
