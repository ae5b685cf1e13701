"""Spreading blocks over a Dask cluster."""

import contextlib
import dataclasses
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any

import jax

from wbx._errors import StudyError
from wbx._version import __version__


@contextlib.contextmanager
def connected(cluster: Any) -> Iterator[Any]:
    """The user's own client, or one that is opened on an address and closed afterwards."""
    if not isinstance(cluster, str) and hasattr(cluster, "submit"):
        yield cluster
        return
    try:
        from distributed import Client
    except ImportError:
        raise StudyError(
            "A cluster needs Dask: pip install '.[cluster]' in a clone of wbx."
        ) from None
    try:
        client = Client(cluster, timeout=20, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise StudyError(f"Cannot reach a Dask scheduler at {cluster!r}: {error}") from None
    with client:
        yield client


def _is_connected(client: Any) -> bool:
    return client.status == "running"


def slots(client: Any) -> int:
    """Tasks that the cluster runs at once. It may still be starting, so never under 2."""
    return max(sum(client.nthreads().values()), 2)


@dataclasses.dataclass
class _Call:
    """A call that Dask will not look inside: it would rebuild any tuples and dataclasses it saw."""

    function: Callable[[Any], Any]
    item: Any
    version: str
    seed_offset: int
    __name__ = "wbx_block"  # for the dashboard

    def __call__(self) -> Any:
        if self.version != __version__:
            raise StudyError(
                f"A worker has wbx {__version__}, but the study runs from {self.version}."
            )
        if self.seed_offset != _seed_offset():
            raise StudyError(
                f"A worker has a jax_random_seed_offset of {_seed_offset()}, but the study has "
                f"{self.seed_offset}, so they would draw different samples. Set it alike for both."
            )
        return self.function(self.item)


def _seed_offset() -> int:
    return int(jax.config.values["jax_random_seed_offset"])


def spread(
    client: Any, function: Callable[[Any], Any], tasks: Callable[[int], Iterator[Any]]
) -> Generator[Any, None, None]:
    """Yield results as they finish. `tasks` takes the number that can run at once.

    Dask itself runs a lost worker's tasks again elsewhere.
    """
    from distributed import KilledWorker, as_completed
    from distributed.comm import CommClosedError

    running: set[Any] = set()

    def top_up(items: Iterator[Any]) -> None:
        for item in islice(items, max(3 * slots(client) - len(running), 0)):
            call = _Call(function, item, __version__, _seed_offset())
            future = client.submit(call, pure=False, retries=1)
            running.add(future)
            finishing.add(future)

    try:
        finishing = as_completed(loop=client.loop)
        items = tasks(slots(client))
        top_up(items)
        for future in finishing:
            running.discard(future)
            result = future.result()
            top_up(items)
            yield result
    except KilledWorker as error:
        raise StudyError(
            f"A block keeps killing its workers; try a smaller block. {error}"
        ) from None
    except Exception as error:  # Dask has many errors for this, the bare Exception among them.
        if _is_connected(client) and not isinstance(error, CancelledError | CommClosedError):
            raise
        running.clear()
        raise StudyError(
            "The Dask scheduler was lost, or it cancelled the work. With a result folder, what has "
            "finished is kept: run again to continue."
        ) from error
    finally:
        if running and _is_connected(client):
            client.cancel(list(running))
