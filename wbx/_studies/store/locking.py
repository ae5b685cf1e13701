"""The lock that keeps two runs from writing to one result folder."""

import errno
import secrets
from pathlib import Path
from typing import Any

from wbx._errors import StudyError

LOCK = ".lock"


def _acquire(path: Path) -> Any:
    from filelock import FileLock

    return FileLock(path, timeout=0).acquire().lock


def locked(folder: Path) -> Any:
    """Return the folder's lock, which is held until it is released."""
    try:
        return _acquire(folder / LOCK)
    except (OSError, NotImplementedError) as error:
        if getattr(error, "errno", None) in (errno.EACCES, errno.EROFS, errno.ENOSPC):
            raise
    # Some versions of filelock take every failure for a rival. No rival holds this file.
    probe = folder / f"{LOCK}-{secrets.token_hex(8)}"
    try:
        _acquire(probe).release()
    except (OSError, NotImplementedError):
        raise StudyError(
            f"The file system of {folder} has no locks, which keep two runs from writing there at "
            "once. Use a folder on a local disk, and copy it afterwards."
        ) from None
    finally:
        probe.unlink(missing_ok=True)
    raise StudyError(f"Another run is writing to {folder}. Wait for it, or choose another folder.")
