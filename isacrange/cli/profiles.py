"""`isacrange profiles`."""

from isacrange.cli.common.flags import takes
from isacrange.settings import options as o


@takes(o.FILE.saying("Print this one.", key="name", metavar="[NAME]", kind=str, required=False))
def command(name: str | None) -> None:
    """List the built-in profiles and scenes, or print one.

    \b
    Example:
      isacrange profiles paper-lab > mine.toml
    """
    from isacrange.jobs import profiles as job

    print(job.listing() if name is None else job.contents(name))
