"""Text files as people save them, and users' text as it may safely be shown."""

import codecs
import re
from pathlib import Path

from isacrange.core import limits
from isacrange.core.errors import IsacError
from isacrange.storage.paths import require_file

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:400].count(0) > len(raw[:400]) / 3:
        return "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    return encoding


def decoded(raw: bytes) -> str:
    try:
        return raw.decode(encoding_of(raw))
    except UnicodeDecodeError:
        # Our inputs carry numbers and ASCII keys, so the code page only affects titles and comments.
        return raw.decode("cp1252", "replace")


def is_text(head: bytes) -> bool:
    """Whether the start of a file is lines of text, mostly in ASCII."""
    text = head[:4096].decode(encoding_of(head), "replace")
    plain = len(re.findall("[ -~\t\r\n]", text))
    return plain > 0.9 * len(text) and "\0" not in text and bool(re.search("[\r\n]", text))


def read_text(path: Path) -> str:
    """The file's text with plain newlines, from UTF-8, UTF-16, UTF-32 or a legacy code page."""
    require_file(path, limits.TEXT_BYTES)
    text = decoded(path.read_bytes())
    if "\0" in text:
        raise IsacError(f"{path} is not a text file: check its format, or save it as UTF-8")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def printable(text: object) -> str:
    """One line with no control characters, so that a name cannot steer a terminal."""
    pattern = "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
    return re.sub(pattern, lambda found: ascii(found[0])[1:-1], str(text))


def spreadsheet_cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if not isinstance(value, str):
        return value
    return "'" + printable(value) if value.lstrip()[:1] in ("=", "+", "-", "@") else printable(value)
