"""Arrays in an HDF5 file that is not one of ours."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from isacrange.core.errors import UsageError
from isacrange.formats.arrays.describing import describe_arrays
from isacrange.formats.arrays.symbols import from_arrays
from isacrange.formats.arrays.variables import Variable, in_hdf5
from isacrange.formats.base import Format
from isacrange.storage import hdf5


@contextmanager
def variables(path: Path) -> Iterator[dict[str, Variable]]:
    if hdf5.is_ours(path):
        raise UsageError(f"{path} is an isacrange file already: give it to `isacrange estimate`")
    with hdf5.open_any(path) as file:
        yield in_hdf5(file, reverse=False)


FORMAT: Format = Format("HDF5 arrays", r"\.h(df)?5", from_arrays, describe_arrays, variables=variables)
