"""Text files, as any common editor or spreadsheet may have saved them."""

import codecs
import io
from typing import BinaryIO

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_text(file: BinaryIO) -> io.TextIOWrapper:
    """A file's text, in the encoding that its bytes show and with one kind of line end."""
    start = file.read(4)
    file.seek(0)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if encoding is None and b"\0" in start[:2]:
        encoding = "utf-16-le" if start[0] else "utf-16-be"
    if encoding is None:
        encoding = "utf-8-sig" if _is_utf8(file) else "cp1252"
        file.seek(0)
    return io.TextIOWrapper(file, encoding)


def decoded(data: bytes) -> str:
    """The text in some bytes, as `as_text` reads it."""
    return as_text(io.BytesIO(data)).read()


def _is_utf8(file: BinaryIO) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while part := file.read(2**20):
            decoder.decode(part)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True
