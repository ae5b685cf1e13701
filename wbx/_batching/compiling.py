"""From a kernel to a compiled program, which is made once however many threads want it."""

import contextlib
import contextvars
import dataclasses
import functools
import gc
import inspect
import itertools
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from wbx._batching import disk_cache
from wbx._batching.hardware import cores, devices, in_parallel
from wbx._batching.limits import require_memory
from wbx._batching.options import compiler_options
from wbx._numerics.functions import Signature, recording, trace_digest
from wbx._numerics.value import Value

T = TypeVar("T")

_MOST_PROGRAMS = 256  # Each holds megabytes, and some hundreds of a process's memory maps.


class Program(NamedTuple):
    """A lasting function, and how to run it.

    `static` holds its keyword arguments. A `driver` is a lasting function and its settings: it
    gets the kernel, then those, then the arguments. If `sharded`, the leading axis of the second
    argument is split among the devices.
    """

    function: Callable[..., Any]
    static: tuple[tuple[str, Any], ...] = ()
    optimize: bool = True
    driver: tuple[Any, ...] = ()
    sharded: bool = False

    def bound(self) -> Callable[..., Any]:
        run: Any = functools.partial(self.function, **dict(self.static))
        if self.driver:
            run = functools.partial(self.driver[0], run, *self.driver[1:])
        if not self.sharded or len(devices()) == 1:
            return run
        split, mesh = PartitionSpec("devices"), Mesh(np.array(devices()), ("devices",))
        return jax.shard_map(
            run, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
        )

    def executable(self, *arguments: Any) -> "Executable":
        """The compiled program for arguments such as these."""
        with jax.enable_x64(True):
            return _executable(self, *jax.tree.flatten(arguments))

    def __call__(self, *arguments: Any) -> Any:
        return self.executable(*arguments)(*arguments)


def call(function: Callable[..., T], *arguments: Any) -> T:
    return Program(function)(*arguments)


class Executable:
    """Compiled code, which knows the bytes of `memory` that a run needs, and of its `results`."""

    def __init__(self, compiled: Any) -> None:
        self._compiled, sizes = compiled, compiled.memory_analysis()
        self.results = 0 if sizes is None else sizes.output_size_in_bytes
        self.memory = self.results + (0 if sizes is None else sizes.temp_size_in_bytes)

    def __call__(self, *arguments: Any) -> Any:
        """Run it in float64, and return NumPy."""
        require_memory(self.memory)
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, self._compiled(*jax.tree.leaves(arguments)))


@dataclasses.dataclass(eq=False)
class _Entry:
    """A traced program, with what it saw of users' functions.

    A call names its function by position among those of the arguments, or else holds it.
    """

    settings: Any
    calls: list[tuple[Any, Signature, bytes]]
    compile: Callable[[], Any] | None
    executable: Executable | None = None
    last_used: int = 0
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)

    def finished(self) -> Executable:
        with self.lock:
            if self.executable is None:
                assert self.compile is not None
                with _announced():
                    self.executable, self.compile = Executable(self.compile()), None
            return self.executable


_entries: dict[Any, list[_Entry]] = {}
_only_ready = contextvars.ContextVar("only_ready", default=False)
_clock = itertools.count()
_tracing = threading.RLock()  # Tracing holds the interpreter anyway. Compiling is done outside it.


_watchers: list[Callable[[bool], None]] = []
_busy: list[None] = []  # an entry for each program that is being made
_announcing = threading.Lock()


@contextlib.contextmanager
def watching(watcher: Callable[[bool], None]) -> Iterator[None]:
    """Tell `watcher` whether any program is being made, now and whenever that may have changed."""
    with _announcing:
        _watchers.append(watcher)
        watcher(bool(_busy))
    try:
        yield
    finally:
        with _announcing:
            _watchers.remove(watcher)


@contextlib.contextmanager
def _announced() -> Iterator[None]:
    def announce(change: Callable[[], None]) -> None:
        with _announcing:
            change()
            for watcher in _watchers:
                watcher(bool(_busy))

    announce(lambda: _busy.append(None))
    try:
        yield
    finally:
        announce(_busy.pop)


def _executable(program: Program, leaves: list[Any], structure: Any) -> Executable:
    functions: list[Any] = []
    settings = [_masked(value, functions) for _, value in program.static]
    settings += _settings(structure, functions)
    types = tuple((x.shape, x.dtype) if hasattr(x, "dtype") else type(x) for x in leaves)
    key = program._replace(static=tuple((name, None) for name, _ in program.static)), types
    digests: list[tuple[Any, Signature, bytes]] = []

    def digest(function: Any, signature: Signature) -> bytes:
        for *seen, found in digests:
            if seen == [function, signature]:
                return found
        own = functions[function] if isinstance(function, int) else function
        digests.append((function, signature, trace_digest(own, signature)))
        return digests[-1][-1]

    def serves(entry: _Entry) -> bool:
        return entry.settings == settings and all(digest(f, s) == d for f, s, d in entry.calls)

    with _tracing:
        entry = next(filter(serves, _entries.get(key, ())), None)
        if _only_ready.get() and (entry is None or entry.executable is None):
            raise _MustCompile
        if entry is None:
            with _announced(), recording() as calls:
                name = _name(key, settings)
                compile = _prepare(program, leaves, structure, name, calls)
            named = [(next((i for i, x in enumerate(functions) if x is f), f), s) for f, s in calls]
            entry = _Entry(settings, [(f, s, digest(f, s)) for f, s in named], compile)
            _make_room()
            _entries.setdefault(key, []).append(entry)
        entry.last_used = next(_clock)
    return entry.finished()


def _masked(setting: Any, functions: list[Any]) -> Any:
    """A setting; or for a user's function, only its place in `functions`."""
    if not callable(setting) or isinstance(setting, type | Value):
        return setting
    if not any(setting is function for function in functions):
        functions.append(setting)
    return "user's function", next(i for i, x in enumerate(functions) if x is setting)


def _settings(structure: Any, functions: list[Any]) -> list[Any]:
    """All that a pytree's structure holds, with users' functions masked."""
    node, children = structure.node_data(), structure.children()
    if node is not None and issubclass(node[0], Value):
        node = node[0], [_masked(setting, functions) for setting in node[1]]
    return [node, *(_settings(child, functions) for child in children)]


def _name(key: Any, settings: list[Any]) -> str:
    """What tells a program from all others, in any run."""
    program, types = key
    parts = [program.function, *program.driver]
    parts = [(x.__module__, x.__qualname__) if inspect.isfunction(x) else x for x in parts]
    return repr((parts, program._replace(function=None, driver=()), types, settings))


def _prepare(
    program: Program, leaves: list[Any], structure: Any, name: str, calls: list[Any]
) -> Callable[[], Any]:
    """Load a program from the disk or trace it, and return what finishes the job."""
    if (stored := disk_cache.load(name)) is not None:
        return lambda: stored

    def flat(*values: Any) -> Any:
        return program.bound()(*jax.tree.unflatten(structure, values))

    flat.__name__ = program.function.__name__
    collecting = gc.isenabled()
    gc.disable()  # Tracing makes millions of objects, and little garbage.
    try:
        lowered, options = jax.jit(flat).lower(*leaves), compiler_options(program.optimize)
    finally:
        if collecting:
            gc.enable()
    return functools.partial(disk_cache.compiled, lowered, options, None if calls else name)


def _make_room() -> None:
    held = [(entry.last_used, key, entry) for key, own in _entries.items() for entry in own]
    if len(held) >= _MOST_PROGRAMS:
        _, key, entry = min(held, key=lambda item: item[0])
        _entries[key].remove(entry)
        if not _entries[key]:
            del _entries[key]


class _MustCompile(BaseException):
    """A job that `overlapped` has tried needs a program that is not ready."""


def overlapped(*jobs: Callable[[], Any]) -> list[Any]:
    """The result of each job. Those that must compile go on threads, so that one is traced while
    another is compiled. A job may be started twice, so it should have no effect but its result."""
    results, waiting = {}, []
    for index, job in enumerate(jobs):
        token = _only_ready.set(True)
        try:
            results[index] = job()
        except _MustCompile:
            waiting.append(index)
        finally:
            _only_ready.reset(token)
    if waiting and _only_ready.get():
        raise _MustCompile
    later = in_parallel(lambda index: jobs[index](), waiting, min(len(waiting), cores() + 1))
    results.update(zip(waiting, later, strict=True))
    return [results[index] for index in range(len(jobs))]
