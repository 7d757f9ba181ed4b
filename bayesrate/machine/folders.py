"""Finding a folder that the compilers' caches can be written to."""

import os
import re
import shlex
import stat
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from bayesrate.arguments import user_path

_FLAGS = "PYTENSOR_FLAGS"
_SHARED_MEMORY = Path("/dev/shm")
"""In a container that is read-only, the one folder that takes files."""


def try_writing_in(folder: Path) -> None:
    """Raise an `OSError` unless a file can be written there. Permissions alone do not show a full disk."""
    with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
        probe.write(b"\0")


def _can_be_written(folder: Path) -> bool:
    """Whether the folder, or the one that it would be created in, takes a file."""
    try:
        try_writing_in(next(each for each in (folder, *folder.absolute().parents) if each.exists()))
    except OSError:
        return False
    return True


@cache
def private_folder() -> Path:
    """A temporary folder that only this user can enter, since a cache holds code. Raises `OSError` if there is none.

    It is the same in each of the user's processes, so that they compile once between them.
    """
    try:
        parent = Path(tempfile.gettempdir())
    except FileNotFoundError:
        parent = _SHARED_MEMORY
        try_writing_in(parent)
    if sys.platform != "win32":
        folder = parent / f"bayesrate-{os.getuid()}"
        folder.mkdir(stat.S_IRWXU, exist_ok=True)
        found = folder.lstat()
        is_open_to_others = found.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not is_open_to_others:
            return folder
    return Path(tempfile.mkdtemp(prefix="bayesrate-", dir=parent))


def place_pytensor_cache() -> None:
    """If PyTensor could not write its cache, point it to the `private_folder`. It reads this as it is imported."""
    if "pytensor" in sys.modules:
        return
    with suppress(OSError, ValueError):  # No folder at all, or flags that PyTensor will complain of.
        try:
            Path.home()
        except RuntimeError:  # As in a container whose user has no name. PyTensor and ArviZ must have a home.
            os.environ["HOME"] = str(private_folder())
        if not all(_can_be_written(folder) for folder in _pytensor_folders()):
            moved = _flags() | {"base_compiledir": str(private_folder() / "pytensor")}
            moved.pop("compiledir", None)
            os.environ[_FLAGS] = ",".join(shlex.quote(f"{name}={value}") for name, value in moved.items())


def _flags() -> dict[str, str]:
    settings = shlex.shlex(os.environ.get(_FLAGS, ""), posix=True)
    settings.whitespace = ","
    settings.whitespace_split = True
    pairs = [setting.strip().partition("=") for setting in settings]
    return {name: value for name, _, value in pairs if value}


def _pytensor_folders() -> list[Path]:
    """Those that it will write to. A choice made in its own file of settings is left to it."""
    flags = _flags()
    if "base_compiledir" in flags:
        base = user_path(flags["base_compiledir"])
    elif _settings_name_a_folder():
        return []
    elif sys.platform == "win32" and "LOCALAPPDATA" in os.environ:
        base = Path(os.environ["LOCALAPPDATA"], "PyTensor")
    else:
        base = Path.home() / ".pytensor"
    of_platform = [user_path(flags["compiledir"])] if "compiledir" in flags else base.glob("compiledir_*")
    return [base / "numba", *of_platform]


def _settings_name_a_folder() -> bool:
    for name in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError):
            if re.search(rb"(?m)^\s*base_compiledir", user_path(name).read_bytes()):
                return True
    return False
