"""Reads a text file, detecting its encoding."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from ems.errors import InputError, Problem

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook (xlsx, ods) or a zip archive",
    b"\xd0\xcf\x11\xe0": "an old Excel or Word document, or one with a password",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich text document",
}
_WESTERN = "cp1252"
_CODE_PAGES = [_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949"]
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_DOS_END_OF_FILE = "\x1a"


def read_text(path: Path, max_bytes: int) -> str:
    """The decoded text, with \\n for every line end."""
    return decode(read_bytes(path, max_bytes), path)


def decode(data: bytes, path: Path | str) -> str:
    for signature, what in _NOT_TEXT.items():
        if data.startswith(signature):
            cause = f"is {what}, not text: save it as plain text (a table as CSV or xlsx)"
            raise InputError(Problem(cause, path))
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        cause = f"is not valid {encoding.upper()} text: save it again as UTF-8"
        raise InputError(Problem(cause, path, line)) from None
    if control := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(Problem("holds binary data, not text", path, line))
    # Files that were joined have a byte-order mark at each seam.
    return re.sub(r"\r\r?\n|\r", "\n", text).replace("\ufeff", "").rstrip(_DOS_END_OF_FILE)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError(Problem("no such file", path)) from None
    except IsADirectoryError:
        raise InputError(Problem("is a folder, not a file", path)) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(Problem(f"cannot be read: {reason}", path)) from None
    return within_limit(data, path, max_bytes)


def within_limit(data: bytes, origin: Path | str, max_bytes: int) -> bytes:
    if len(data) > max_bytes:
        raise InputError(Problem(f"is larger than the limit of {max_bytes:,} bytes", origin))
    return data


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _ENCODING_BY_MARK.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero beside each ASCII character.
    for encoding, high_bytes in (("utf-16-le", data[1::2]), ("utf-16-be", data[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    # Text in a code page is seldom valid UTF-8 by chance. Where most of it is, the rest is damage.
    as_utf8 = data.decode("utf-8", "ignore")
    invalid = len(data) - len(as_utf8.encode())
    valid = len(as_utf8) - len(as_utf8.encode("ascii", "ignore"))
    return "utf-8" if valid >= invalid else _code_page_of(data)


def _code_page_of(data: bytes) -> str:
    """Guess the code page. All agree on ASCII, so a wrong guess changes no number or time."""
    # A few accents fit any code page and are no evidence; whole words in another script are.
    if re.search(rb"[\x80-\xff]{4}", data):
        from charset_normalizer import from_bytes

        non_ascii = b"\n".join(line for line in data.splitlines() if not line.isascii())
        if best := from_bytes(non_ascii, cp_isolation=_CODE_PAGES).best():
            return best.encoding
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else _WESTERN
