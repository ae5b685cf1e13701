"""The doubts that arise while a table is read. Each becomes a warning, or joins a refusal."""

import contextlib
import contextvars
from collections.abc import Iterator

from wbx._errors import DataError, DataWarning, warn

_RAISED: contextvars.ContextVar[list[str]] = contextvars.ContextVar("doubts")


def doubt(message: str) -> None:
    """Record that the table may not mean what it was taken to mean, and what to give if so."""
    if message not in (raised := _RAISED.get()):
        raised.append(message)


@contextlib.contextmanager
def collecting() -> Iterator[list[str]]:
    """Collect doubts, and warn of them at the end. A refusal may come of one, so it lists them."""
    raised: list[str] = []
    token = _RAISED.set(raised)
    try:
        yield raised
    except DataError as error:
        if not raised:
            raise
        raise DataError(" Also: ".join([str(error), *raised])) from None
    finally:
        _RAISED.reset(token)
    for message in raised:
        warn(message, DataWarning)
