"""A user's own families, from Python files that are named with --plugin. Nothing else runs code."""

import runpy
import traceback
from pathlib import Path

from wbx._model.family import Family


def load(paths: list[str] | None) -> list[type[Family]]:
    """The families that these files define or import."""
    found = []
    for path in paths or ():
        if not Path(path).is_file():
            raise ValueError(f"--plugin: there is no file {path!r}.")
        try:
            names = runpy.run_path(path, run_name="wbx_plugin")
        except Exception as error:
            frames = [x for x in traceback.extract_tb(error.__traceback__) if x.filename == path]
            line = f", line {frames[-1].lineno}" if frames else ""
            raise ValueError(f"--plugin {path}{line}: {type(error).__name__}: {error}") from None
        classes = [x for x in names.values() if isinstance(x, type) and issubclass(x, Family)]
        if not (own := [x for x in classes if x._given and x._ranges and not x._builtin]):
            raise ValueError(
                f"--plugin {path} defines no subclass of wbx.Family with parameters and a formula."
            )
        found += own
    return list(dict.fromkeys(found))
