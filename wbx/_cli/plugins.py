"""A user's own code, from Python files that are named with --plugin. Nothing else runs code."""

import inspect
import runpy
import traceback
from pathlib import Path
from typing import Any

from wbx import _views as views
from wbx._core.family import Family
from wbx._core.scheme import Scheme
from wbx._papers import STUDIES
from wbx._studies.files.kinds import Plugins

_MODULE = "wbx_plugin"


def _is_offered(name: str, thing: Any) -> bool:
    if not isinstance(thing, type):
        defined_there = callable(thing) and getattr(thing, "__module__", None) == _MODULE
        return (
            defined_there and inspect.isroutine(inspect.unwrap(thing)) and not name.startswith("_")
        )
    if issubclass(thing, Family):
        return views.is_users_family(thing)
    return issubclass(thing, Scheme) and thing.observe is not Scheme.observe


def located(name: str, suffix: str = "") -> Path:
    """A file; or for a bare name that is none, the bundled one."""
    path, bundled = Path(name), STUDIES / f"{name}{suffix}"
    return bundled if not path.is_file() and path.name == name and bundled.is_file() else path


def load(paths: list[str] | None) -> Plugins:
    """The families and schemes that these files define or import, and their public functions."""
    found = []
    for path in (str(located(name)) for name in paths or ()):
        if not Path(path).is_file():
            raise ValueError(f"--plugin: there is no file {path!r}.")
        try:
            names = runpy.run_path(path, run_name=_MODULE)
        except Exception as error:
            frames = [x for x in traceback.extract_tb(error.__traceback__) if x.filename == path]
            line = f", line {frames[-1].lineno}" if frames else ""
            raise ValueError(f"--plugin {path}{line}: {type(error).__name__}: {error}") from None
        if not (offered := [thing for name, thing in names.items() if _is_offered(name, thing)]):
            raise ValueError(
                f"--plugin {path} defines no subclass of wbx.Family with parameters and a formula, "
                "no subclass of wbx.Scheme with a method observe, and no function."
            )
        found += offered
    return Plugins(found)
