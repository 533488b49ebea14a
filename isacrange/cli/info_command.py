from isacrange.cli import options as o
from isacrange.cli.output import print_facts


def command(path: o.File, as_json: o.Json = False) -> None:
    """Summarise any of our files.

    \b
    Example:
      isacrange info rec.h5
    """
    from isacrange.stages.describing import describe_file

    print_facts(describe_file(path), as_json)
