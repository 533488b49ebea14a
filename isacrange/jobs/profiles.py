"""The `profiles` job."""

from isacrange.emulator.scene import BUILT_IN as SCENES
from isacrange.report.tables import table
from isacrange.settings import tables
from isacrange.settings.profile import load_profile
from isacrange.storage.text import printable, read_text


def listing() -> str:
    """A table of the built-in profiles and scenes."""
    rows = [
        (name, flag, tables.read_table(folder / f"{name}.toml")["description"])
        for flag, folder in (("--profile", tables.BUILT_IN), ("--scene", SCENES))
        for name in tables.names_in(folder)
    ]
    return table(("name", "for", "description"), rows, text_columns=3)


def contents(name: str) -> str:
    """The text of a built-in scene, or of any profile once it has been checked."""
    is_scene = name.lower() in tables.names_in(SCENES)
    if not is_scene:
        load_profile(name)
    lines = read_text(tables.locate(name, SCENES if is_scene else tables.BUILT_IN, "profile")).splitlines()
    return "\n".join(printable(line.expandtabs()) for line in lines)
