"""Read a user's file as bytes or as text, whatever its encoding and line ends."""

import codecs
import locale
import stat
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from aaopf.errors import InputError
from aaopf.files.limits import require_within

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a folder, not a file")
        require_within(status.st_size, limit, "bytes", path)
        with path.open("rb") as file:
            # A pipe or a device has no size to check beforehand.
            content = file.read(-1 if stat.S_ISREG(status.st_mode) else limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    require_within(len(content), limit, "bytes", path)
    return content


def decode(content: bytes, where: object) -> tuple[str, bool]:
    """The text with \\n line ends, and whether its code page had to be assumed."""
    encoding = _encoding(content)
    try:
        text, assumed = content.decode(encoding), False
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise InputError(f"{where}: damaged {encoding} text at byte {error.start}") from error
        # Numbers and syntax are the same in every code page; only names and comments differ.
        text, assumed = content.removeprefix(codecs.BOM_UTF8).decode(code_page(), "replace"), True
    text = text.rstrip("\0\x1a").lstrip("\ufeff")
    if "\0" in text:
        raise InputError(f"{where}: this is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), assumed


def code_page() -> str:
    """The encoding of text that is not UTF-8: this Windows system's own, or Western Europe's."""
    own = locale.getencoding().lower()
    return own if own.startswith("cp") and own != "cp65001" else "cp1252"


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > len(head) / 4 > 10 * head[low::2].count(0):
            return encoding
    return "utf-8"


def read_text(path: Path, limit: int) -> str:
    return decode(read_bytes(path, limit), path)[0]


def quoted(text: object) -> str:
    """A user's text for a message: short, on one line and with no control characters."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def loose(name: str) -> str:
    """A name for comparing: without case, extra blanks or a spreadsheet's leading apostrophe."""
    return " ".join(unicodedata.normalize("NFC", name).removeprefix("'").casefold().split())


def some(items: Sequence[object], most: int = 5) -> str:
    """The first few of a list, for a message."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more
