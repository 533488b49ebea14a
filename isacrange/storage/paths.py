"""Checking inputs, and writing outputs so that they appear whole or not at all."""

import errno
import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from isacrange.core import limits, stopping
from isacrange.core.errors import IsacError, UsageError, switching_on

_PIECE_BYTES = 1 << 15


def require_file(path: Path, most_bytes: int = limits.FILE_BYTES) -> None:
    """Refuse what is not a readable file of at most `most_bytes`."""
    if not path.exists():
        raise IsacError(f"{path} does not exist: check the path")
    if not path.is_file():
        raise IsacError(f"{path} is not a regular file: name a file")
    if not os.access(path, os.R_OK):
        raise IsacError(f"{path} may not be read: check its permissions")
    if path.stat().st_size > most_bytes:
        raise IsacError(f"{path} is over the limit of {most_bytes >> 20:,} MiB for its format: split it")


def check_output(path: Path, force: bool) -> None:
    """Refuse, before any work, an output that cannot or should not be written."""
    if str(path) == "-":
        raise UsageError("this output cannot go to stdout, so - is no name for it: name a file")
    if path.exists():
        if not path.is_file():
            raise UsageError(f"{path} is not a regular file: name a file to write")
        if not force:
            raise IsacError(f"{path} exists: {switching_on('--force')} to replace it, or name another output")
    if not path.parent.is_dir():
        raise IsacError(f"the folder {path.parent} does not exist: create it, or name another output")
    if not os.access(path.parent, os.W_OK):
        raise IsacError(f"the folder {path.parent} may not be written: name another output")


def check_room(path: Path, size: int, cure: str) -> None:
    """Refuse, before any work, an output that will not fit its disk."""
    if size > (free := shutil.disk_usage(path.parent).free):
        raise IsacError(f"{path} would take {size / 1e9:.3g} GB, and its disk has {free / 1e9:.3g} GB free: {cure}")


def temporary_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:50]}.{uuid.uuid4().hex[:8]}.part")


def remove_parts(paths: list[Path]) -> None:
    """The unfinished files that stand beside these outputs."""
    for folder in {path.parent for path in paths}:
        names = {path.name[:50] for path in paths if path.parent == folder}
        for part in folder.glob(".*.????????.part"):
            if part.name[1:-14] in names:
                with suppress(OSError):
                    part.unlink()


@contextmanager
def whole_file(path: Path, force: bool) -> Iterator[Path]:
    """A temporary path that takes the place of `path` if the block succeeds, and vanishes if not."""
    check_output(path, force)
    temporary = temporary_beside(path)
    try:
        yield temporary
        stopping.check()
        if not publish(temporary, path, force):
            raise IsacError(f"{path} appeared while this job ran, and was left as it is: name another output")
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            raise no_room(path) from None
        raise
    finally:
        temporary.unlink(missing_ok=True)


def publish(temporary: Path, path: Path, force: bool) -> bool:
    """Give a file its name, unless another has taken that name and there is no `force`."""
    if force:
        try:
            os.replace(temporary, path)
        except PermissionError:  # on Windows, while a spreadsheet has the old one open
            os.rename(temporary, spare := path.with_stem(f"{path.stem}.{temporary.name[-13:-5]}"))
            raise IsacError(f"{path} is in use or protected, so the result is in {spare}: rename it") from None
        return True
    try:
        os.link(temporary, path)  # which looks and takes in one step
    except FileExistsError:
        return False
    except OSError:  # a file system without links
        if os.path.lexists(path):
            return False
        os.rename(temporary, path)
    temporary.unlink(missing_ok=True)
    return True


def fingerprint(path: Path) -> str:
    """Of a file's size and of pieces from all over it. A copy has the same."""
    size = path.stat().st_size
    digest = hashlib.blake2b(str(size).encode(), digest_size=12)
    with path.open("rb") as file:
        for piece in range(17):
            file.seek(max(size - _PIECE_BYTES, 0) * piece // 16)
            digest.update(file.read(_PIECE_BYTES))
    return digest.hexdigest()


def no_room(path: Path) -> IsacError:
    return IsacError(f"the disk is full, or too small for {path}: free some space, or write elsewhere")


def reserve(path: Path, size: int, *, claim: bool = False) -> None:
    """Raise OSError unless `size` more bytes fit, since HDF5 cannot close a file after a failed write.

    With `claim`, the blocks are allocated now, which also meets quotas and other writers.
    """
    stopping.check()  # every writer comes by here before each piece
    with path.open("ab") as file:
        end = file.seek(0, os.SEEK_END)
        if shutil.disk_usage(path.parent).free < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        try:
            if claim and hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), end, size)
            elif os.name == "posix":
                file.truncate(end + size)  # meets a limit on file size
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                raise
        finally:
            file.truncate(end)
