"""The text of a file, whichever way an editor or a spreadsheet encoded it."""

import codecs
import re
from pathlib import Path

from autotransfer.errors import InputError
from autotransfer.reading.limits import PIPE_BYTES, check_memory

# UTF-32 first: its little-endian mark starts with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
LATIN = ["cp1252", "cp1250", "cp1254", "mac_roman", "cp850"]
OTHER_SCRIPTS = ["cp1251", "cp1253", "cp932", "gb18030", "cp949"]
STRAY = re.compile("[\udc80-\udcff]")
WHOLE_WORD = re.compile(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){3}")
# Western European text has its accents one or two at a time, and no stray symbol inside a word.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[A-Za-z][\x80-\x89\x8e\xa3\xb3\xb9][a-z]")
PARSING_COPIES = 4
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: Path, most_bytes: int) -> tuple[str, str | None]:
    """The text with plain line ends, and the code page if one had to be guessed."""
    try:
        size = path.stat().st_size
        if size > most_bytes:
            raise InputError(f"{path} is larger than {most_bytes // 2**20} MiB, the limit for a file of its kind.")
        check_memory(PARSING_COPIES * size, f"Reading {path}", "Split the file.")
        with path.open("rb") as stream:
            content = stream.read(size or PIPE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(content) > (size or PIPE_BYTES):
        raise InputError(f"{path} gives more than {PIPE_BYTES // 2**20} MiB, the limit for a pipe. Save it to a file.")
    if content.startswith(WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as CSV UTF-8.")
    try:
        text, guess = _decode(content)
    except UnicodeError:
        raise InputError(f"{path} is cut short, or its encoding is unknown. Save it as UTF-8.") from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file. Check that it is the file you meant.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guess


def _decode(content: bytes) -> tuple[str, str | None]:
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding), None
    start = content[:400]
    for zeros, others, encoding in ((start[1::2], start[::2], "utf-16-le"), (start[::2], start[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and not others.count(0):
            return content.decode(encoding), None
    text = content.decode(errors="surrogateescape")
    strays = [] if text.isascii() else STRAY.findall(text)
    if not strays:
        return text, None
    # UTF-8 that a legacy editor has added to. Words in other scripts can pass for some of it by chance.
    if len(re.findall("[^\x00-\x7f]", text)) >= len(strays) * (4 if WHOLE_WORD.search(content) else 2):
        return STRAY.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252"), text), "UTF-8 mixed with cp1252"
    encoding = "cp1252"
    if NOT_WESTERN.search(content):
        from charset_normalizer import from_bytes

        best = from_bytes(content, cp_isolation=OTHER_SCRIPTS if WHOLE_WORD.search(content) else LATIN).best()
        encoding = best.encoding if best else encoding
    return content.decode(encoding), encoding
