"""Where results that are slow to make are kept between runs."""

import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from .errors import CheckFailed

_LOCK_TIMEOUT_SECONDS = 3600


def cache_path(kind: str, *keys: str) -> Path:
    """A path, not yet made, that depends on `keys` alone. `PIDFPGA_CACHE` moves the cache."""
    root = Path(os.environ.get("PIDFPGA_CACHE") or platformdirs.user_cache_path("pidfpga"))
    folder = (root / kind).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    return folder / hashlib.sha256("\0".join(keys).encode()).hexdigest()[:24]


def write_atomically(path: Path, text: str | bytes) -> None:
    """Write a file in one step, so that no reader meets half of it.

    A file that is replaced keeps its permissions and, where that is allowed, its owner.
    """
    draft = path.with_name(f".{uuid.uuid4().hex}")
    try:
        with draft.open("wb") as file:
            if path.exists():
                _copy_access(path, draft)
            file.write(text.encode() if isinstance(text, str) else text)
            # Without this, a power cut could leave the new name on an empty file.
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _copy_access(source: Path, target: Path) -> None:
    status = source.stat()
    if hasattr(os, "chown"):
        with suppress(PermissionError):
            os.chown(target, status.st_uid, status.st_gid)
    shutil.copymode(source, target)


def seal(entry: Path) -> None:
    """Note the checksum of a finished file of the cache, for `is_whole`."""
    write_atomically(_seal_of(entry), _checksum(entry))


def is_whole(entry: Path) -> bool:
    """Whether a file of the cache is there, and as it was sealed. A full disk can cut one short."""
    try:
        return _seal_of(entry).read_bytes() == _checksum(entry)
    except FileNotFoundError:
        return False


def _seal_of(entry: Path) -> Path:
    return entry.with_name(f"{entry.name}.sha256")


def _checksum(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest().encode()


@contextmanager
def exclusive(key: str) -> Iterator[None]:
    """A lock, named by `key`, that one thread or process holds at a time."""
    # This brings in asyncio, which a command that locks nothing should not wait for.
    import filelock

    lock = filelock.FileLock(cache_path("locks", key).with_suffix(".lock"))
    try:
        lock.acquire(timeout=_LOCK_TIMEOUT_SECONDS)
    except filelock.Timeout:
        raise CheckFailed(
            f"Another run of pidfpga has been busy with {key} for {_LOCK_TIMEOUT_SECONDS} s. "
            "Wait for it or stop it, and retry."
        ) from None
    try:
        yield
    finally:
        lock.release()
