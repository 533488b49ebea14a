from typing import Annotated

import typer


def command(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Print this one.", show_default=False)] = None,
) -> None:
    """List the built-in profiles and scenes, or print one.

    \b
    Example:
      isacrange profiles paper-lab > mine.toml
    """
    from isacrange.emulator.scene import BUILT_IN as SCENES
    from isacrange.files.text import printable, read_text
    from isacrange.report.tables import table
    from isacrange.settings import tables
    from isacrange.settings.profile import load_profile

    if name is None:
        rows = [
            (each, flag, tables.read_table(folder / f"{each}.toml")["description"])
            for flag, folder in (("--profile", tables.BUILT_IN), ("--scene", SCENES))
            for each in tables.names_in(folder)
        ]
        print(table(("name", "for", "description"), rows, text_columns=3))
        return
    is_scene = name.lower() in tables.names_in(SCENES)
    if not is_scene:
        load_profile(name)
    for line in read_text(tables.locate(name, SCENES if is_scene else tables.BUILT_IN, "profile")).splitlines():
        print(printable(line.expandtabs()))
