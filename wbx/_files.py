"""Writing a file whole or not at all."""

import contextlib
import os
import secrets
import shutil
from pathlib import Path

PARTIAL = ".partial-"  # begins the name of a file that is being written


def replace_file(path: str | os.PathLike[str], content: bytes) -> None:
    """Write a file in one step, so that a crash or a full disk leaves the old one.

    A link is followed, and an old file's permissions are kept. An `OSError` names the file.
    """
    target = Path(os.path.realpath(path))
    partial = target.with_name(PARTIAL + secrets.token_hex(8))
    try:
        if target.exists() and not target.is_file():  # A device or a pipe must stay what it is.
            target.write_bytes(content)
            return
        if target.exists():
            target.open("ab").close()  # One that is read-only is refused.
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
