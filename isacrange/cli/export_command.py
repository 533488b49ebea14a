from isacrange.cli import options as o
from isacrange.cli.output import print_path


def command(path: o.File, output: o.Output, force: o.Force = False) -> None:
    """Write a file as SigMF, .mat, .npz or CSV.

    The output's suffix picks the format: .sigmf-meta, .mat, .npz or .csv.

    \b
    Example:
      isacrange export rec.h5 -o rec.mat
    """
    from isacrange.stages.exporting import export_file

    print_path(export_file(path, output, force=force))
