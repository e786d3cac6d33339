"""Writes a set of files into a folder all at once, or not at all."""

import contextlib
import os
import shutil
import signal
import uuid
from collections.abc import Iterator
from pathlib import Path

from ccopf.errors import InputError

SUMMARY = "summary.json"
STAGE_PREFIX = ".ccopf-"
LOCK = ".ccopf.lock"


@contextlib.contextmanager
def staged(folder: Path, replaces: tuple[str, ...] = ()) -> Iterator[Path]:
    """A place to write in. If all goes well, its files move to `folder`, and the old ones in `replaces` go."""
    stage = (folder if folder.is_dir() else folder.parent) / f"{STAGE_PREFIX}{uuid.uuid4().hex[:8]}"
    try:
        stage.mkdir(parents=True)
        yield stage
        with _uninterrupted():
            if not folder.is_dir():
                stage.rename(folder)
                return
            # Without its summary a folder is no result, so even a power cut leaves no mixture that passes for one.
            written = sorted(os.listdir(stage), key=lambda name: name == SUMMARY)
            for name in replaces:
                (folder / name).unlink(missing_ok=True)
            for name in written:
                (stage / name).replace(folder / name)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written ({error.strerror}); close its files, free some space, or give another --out"
        ) from None
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def write_file(path: Path, data: bytes) -> None:
    """Write one file whole, or leave what was there."""
    stage = path.parent / f"{STAGE_PREFIX}{uuid.uuid4().hex[:8]}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        stage.write_bytes(data)
        stage.replace(path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}); close it, free some space, or give another file"
        ) from None
    finally:
        with contextlib.suppress(OSError):
            stage.unlink()


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder, which is made if need be.

    The lock is the operating system's and ends with its process, however that ends. The file alone locks nothing.
    """
    import filelock

    lock = filelock.FileLock(folder / LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"--out {folder} is in use by another run of ccopf; wait for that one to end, or give another folder"
        ) from None
    except (OSError, NotImplementedError) as error:
        reason = getattr(error, "strerror", None) or "its file system has no locks"
        raise InputError(f"--out {folder} cannot be locked ({reason}); give another folder") from None
    try:
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and kill back until the block ends."""
    caught: list[int] = []
    before = {}
    try:
        for number in (signal.SIGINT, signal.SIGTERM):
            # None is the handler of a program that embeds Python. It could not be put back, so it stays.
            if signal.getsignal(number) is not None:
                with contextlib.suppress(ValueError):  # only the main interpreter's main thread may set handlers
                    before[number] = signal.signal(number, lambda got, _: caught.append(got))
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for got in caught:
            signal.raise_signal(got)
