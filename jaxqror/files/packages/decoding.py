"""Text in a binary file that may not say truly, or at all, which encoding it is in."""

import codecs
import re
from contextlib import suppress

# Western languages put accented letters among plain ones, and no signs inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|[A-Za-z][\xa1-\xa9\xac-\xb3\xb5\xb6\xb8\xb9\xbb-\xbf\xd7\xf7][a-z]|\ufffd"
)


class Decoder:
    """Decodes as the user said, or else each text as UTF-8 if it can be, and otherwise as Windows-1252.

    `doubtful` keeps the first text for which Windows-1252 looks wrong. With `claims_otherwise` the file
    declares another encoding, so any such text is doubtful.
    """

    def __init__(self, encoding: str | None, claims_otherwise: bool = False) -> None:
        self.encoding = encoding
        self.claims_otherwise = claims_otherwise
        self.doubtful = ""

    def __call__(self, raw: bytes) -> str:
        if self.encoding:
            return _decode_start(raw, self.encoding)
        with suppress(UnicodeError):
            text = _decode_start(raw, "utf-8")
            # The end of "Café" in Windows-1252 is also half a letter of UTF-8.
            if raw.isascii() or not text.isascii():
                return text
        text = raw.decode("cp1252", "replace")
        if self.claims_otherwise or _NOT_WESTERN.search(text):
            self.doubtful = self.doubtful or text
        return text


def _decode_start(raw: bytes, encoding: str) -> str:
    """A field of fixed width may end in the middle of a letter."""
    return codecs.getincrementaldecoder(encoding)().decode(raw)
