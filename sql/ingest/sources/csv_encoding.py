"""Finding out how a text file is encoded, or saying that it cannot be known."""

import codecs
import io
import logging
import re

from whyview.sql.errors import WhyviewError
from whyview.sql.files import _MARKS
from whyview.sql.ingest.sources.source_file import SourceFile

logger = logging.getLogger(__name__)

CHUNK = 1 << 22

_MEND = "Save the file as UTF-8, or name its encoding in the schema file, as in `read: {encoding: cp1251}`."

# Western text has its accented letters in short runs inside Latin words. Other scripts, read as
# cp1252, give long runs and signs that nobody types.
_ACCENT = "[À-ÖØ-öø-ÿŠšŽžŒœ]"
_WESTERN = re.compile(
    rf"(?<=[A-Za-z]){_ACCENT}{{1,3}}(?!{_ACCENT})|(?<!{_ACCENT}){_ACCENT}{{1,2}}(?=[A-Za-z])"
    r"|(?<![^\x00-\x7f])[àèéåöØ\xd7](?![^\x00-\x7f])|[€£¥°µ§©®™²³½¼¾±«»¿¡ªº·•…\xa0\xb4\u2013\u2014\u2018-\u201e]"
)
_OTHER_FORMATS = {b"PK\x03\x04": "an Excel workbook or a ZIP archive", b"\xd0\xcf\x11\xe0": "an Excel workbook"}


def open_text(path: SourceFile, encoding: str) -> io.TextIOWrapper:
    """The file as text in which every kind of line end is a line feed."""
    return io.TextIOWrapper(path.open(), encoding="utf-8-sig" if encoding == "utf-8" else encoding)


def find_encoding(path: SourceFile, stated: str | None) -> str:
    """An encoding in which the whole file decodes. A byte-order mark outranks the `stated` one."""
    with path.open() as file:
        head = file.read(4096)
    if head[:4] in _OTHER_FORMATS:
        raise WhyviewError(f"{path} is {_OTHER_FORMATS[head[:4]]}, not text. Give it the ending of its format.")
    marked = next((name for mark, name in (*_MARKS, (codecs.BOM_UTF8, "utf-8")) if head.startswith(mark)), None)
    known = marked or stated or _unmarked_utf16(head)
    line = _undecodable_line(path, known or "utf-8")
    if line is None:
        return known or "utf-8"
    if known is not None:
        raise WhyviewError(f"{path}, line {line}: this is not {known} text, as the rest is said to be. {_MEND}")
    return _western(path, line)


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) // 8 or min(even, odd) > max(even, odd) // 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _undecodable_line(path: SourceFile, encoding: str) -> int | None:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    with path.open() as file:
        try:
            while chunk := file.read(CHUNK):
                line += decoder.decode(chunk).count("\n")
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            return line + error.object[: error.start].count(b"\n")
        except UnicodeError:
            return line
    return None


def _western(path: SourceFile, first_line: int) -> str:
    """cp1252 if all that is not ASCII reads as Western text in it."""
    example = ""
    with path.open() as file:
        for number, line in enumerate(file, 1):
            if line.isascii():
                continue
            if not line.decode("utf-8", "ignore").isascii() and _mostly_utf8(line):
                raise WhyviewError(
                    f"{path}, line {first_line}: a byte is not UTF-8, though line {number} holds UTF-8 text. "
                    f"The file mixes encodings, or has one that cannot be told from its bytes. {_MEND}"
                )
            text = line.decode("cp1252", "replace")
            if not _WESTERN.sub("", text).isascii():
                raise WhyviewError(
                    f"{path}, line {number}: the text is not UTF-8, and its encoding cannot be told. {_MEND}"
                )
            example = example or next(word for word in re.split(r'[ \t\r\n,;|"]', text) if not word.isascii())
    logger.warning(
        "%s, line %d: the text is not UTF-8, so it is read in the Windows code page cp1252, which gives %r. "
        "If that is wrong, name the encoding in the schema file, as in `read: {encoding: cp1250}`.",
        *(path, first_line, example),
    )
    return "cp1252"


def _mostly_utf8(line: bytes) -> bool:
    text = line.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return sum(not letter.isascii() for letter in text) - broken >= broken
