"""The one check that no output takes the place of an input, or of another output. It compares files, not names."""

import functools
import inspect
import json
import os
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from isacrange.core.errors import IsacError, UsageError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_OUTPUTS = ("output", "received", "report")
_INPUTS = (
    *("path", "paths", "recording", "source", "tx", "payload", "truth", "calibration", "background"),
    *("profile", "scene", "constellation", "positions_m", "port_positions_m"),
)
_SIGMF = (".sigmf-meta", ".sigmf-data")


def keeps_inputs(job: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Make a job or a command check its arguments for a clash, before it does any work."""

    @functools.wraps(job)
    def checked(*positional: Arguments.args, **named: Arguments.kwargs) -> Returned:
        given = dict(zip(inspect.signature(job).parameters, positional, strict=False)) | named
        check_clashes([given.get(key) for key in _OUTPUTS], given)
        return job(*positional, **named)

    return checked


def check_clashes(outputs: Iterable[Any], given: Mapping[str, Any]) -> None:
    """Refuse outputs that are one file, or a file that one of the `given` options names."""
    written: dict[Hashable, Path] = {}
    for output in outputs:
        if not isinstance(output, str | os.PathLike) or str(output) == "-" or os.path.isdir(output):
            continue
        for path in _sigmf_pair(Path(output)):
            identity = _identity(path)
            if identity in written:
                raise UsageError(f"{written[identity]} and {path} are one file: name another for one of the outputs")
            written[identity] = path
    if not written:
        return
    for source in _inputs(given):
        if os.path.exists(source) and (identity := _identity(source)) in written:
            raise UsageError(f"{written[identity]} is also an input: name another output")


def _identity(file: Path | int) -> Hashable:
    """A file that does not exist yet is known by its folder and its name."""
    with suppress(OSError, ValueError):
        status = os.stat(file)
        if status.st_ino:  # some network drives give every file 0
            return status.st_dev, status.st_ino
    if isinstance(file, int):
        return file
    real = Path(os.path.realpath(file))
    name = real.name.casefold() if sys.platform in ("win32", "darwin") else real.name
    return (_identity(real.parent), name) if real.name else str(real)


def _sigmf_pair(path: Path) -> list[Path]:
    if path.suffix.lower() in _SIGMF:
        return [path.with_suffix(suffix) for suffix in _SIGMF]
    return [path]


def _inputs(given: Mapping[str, Any]) -> Iterator[Path | int]:
    """Each file that the options may name, and those that are read with it. 0 is the file behind stdin."""
    names: list[Any] = [getattr(given.get("profile"), "constellation", None), _constellation_in(given.get("profile"))]
    for key in _INPUTS:
        value = given.get(key)
        names += value if isinstance(value, list | tuple) else [value]
    for name in names:
        if not isinstance(name, str | os.PathLike):
            continue
        if str(name) == "-":
            yield 0
        for path in map(Path, {str(name), *str(name).split(",")}):
            yield from (path, Path(f"{path}.hdr"), *_sigmf_pair(path), *_sigmf_dataset(path))


def _constellation_in(profile: Any) -> Any:
    from isacrange.settings.profile import stated

    return stated(profile).get("constellation") if isinstance(profile, str | Path) else None


def _sigmf_dataset(path: Path) -> list[Path]:
    """SigMF metadata may name any file as its samples. A fault in them is for their reader to report."""
    from isacrange.storage.text import read_text

    if path.suffix.lower() in _SIGMF:
        with suppress(IsacError, ValueError, LookupError, TypeError, RecursionError):
            dataset = json.loads(read_text(path.with_suffix(_SIGMF[0])))["global"]["core:dataset"]
            return [path.with_name(Path(dataset).name)]
    return []
