"""`isacrange export`."""

from typing import Any

from isacrange.cli.common.flags import takes
from isacrange.cli.common.output import print_path
from isacrange.settings import options as o


@takes(o.FILE, o.OUTPUT, o.FORCE)
def command(**given: Any) -> None:
    """Write one of our files for another tool.

    The end of the output's name picks the format: .sigmf-meta, .mat, .npz or .csv.

    \b
    Example:
      isacrange export rec.h5 -o rec.mat
    """
    from isacrange.jobs.export import export_file

    print_path(export_file(**given))
