"""Single values: how they are compared, shown in messages, and recognised as refusals."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np

Value = bool | int | float | str

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)
_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d\u2212\u2013", "''\"\"--")
# "1 - Poor", "1. Poor", "(1) Poor", "1=Poor"; but not "1 - 2 times", "1.5 hours" or "6 months".
_NUMBERED = re.compile(r"\s*[(\[]?([+-]?[0-9]{1,4})(\s*[-\u2014_.:]\s*(?=[^\d\s])|\s*[=)\]]|[.:]\s)\s*\S")
_REFUSAL_CODE = re.compile(r"-[1-9]|-?(9+[6-9]|6{2,}|7{2,}|8{2,})|[789]")


def plain(value: object) -> Value:
    """The value as JSON can hold it. A whole float becomes an int, so that 2.0 and 2 are one level."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating | Decimal):
        number = float(value)
        return int(number) if number.is_integer() and abs(number) < 2**63 else number
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def as_number(value: Value) -> int | float | None:
    """The number that a value is, or that it spells."""
    if not isinstance(value, str):
        return value
    text = value.strip().replace("\u2212", "-")
    if len(text) > 100 or not _NUMBER.fullmatch(text):
        return None
    if text.lstrip("+-").isdigit():
        return int(text)
    return int(float(text)) if float(text).is_integer() else float(text)


def leading_number(value: Value) -> int | float | None:
    """The number that a value is, or that it starts with as a code, as "1 - Poor" does."""
    found = _NUMBERED.match(value.translate(_QUOTES)) if isinstance(value, str) else None
    number = as_number(value)
    return int(found[1]) if number is None and found else number


def key(value: object) -> str:
    """A value's text for comparison, ignoring case, spaces and the way that a number is written."""
    value = plain(value)
    number = as_number(value)
    text = str(value if number is None else number)
    return "".join(unicodedata.normalize("NFKC", text).translate(_QUOTES).casefold().split())


def shown(value: object) -> str:
    """A value as a message quotes it."""
    value = plain(value)
    return repr(value[:117] + "..." if isinstance(value, str) and len(value) > 120 else value)


def listing(values: Iterable[object], most: int = 20) -> str:
    """Values as a message lists them."""
    values = list(values)
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(shown(value) for value in values[:most]) + more


def rows_text(count: int) -> str:
    """A count of rows, in words."""
    return f"{count:,} row{'' if count == 1 else 's'}"


def suggestion(name: str, names: Sequence[str], what: str = "columns") -> str:
    """The sentence that follows 'no such name'."""
    wanted = key(name)
    keys = {key(other): other for other in reversed(names)}
    close = difflib.get_close_matches(wanted, keys, n=1, cutoff=0.6)
    close = close or [other for other in reversed(keys) if len(wanted) > 2 and wanted in other]
    if close:
        return f"Did you mean {keys[close[0]]!r}?"
    return f"The {what} are: {listing(names)}."


def is_refusal(label: object) -> bool:
    """Whether a label says that no answer was given."""
    return isinstance(label, str) and bool(_PATTERN.search(_words(label[:200])))


def is_usual_code(number: Value) -> bool:
    """Whether a number is one that surveys use for no answer, such as 9, 99 or -1."""
    return bool(_REFUSAL_CODE.fullmatch(str(number)))


def refusal_codes(values: Sequence[Value]) -> list[float]:
    """Among sorted numbers, the usual codes for no answer that lie apart from the scale, as 9 from 1 to 5."""
    codes = [value for value in values if not isinstance(value, str)]
    count = len(codes)
    if count < 3 or list(codes) == [-code for code in reversed(codes)]:
        return []
    # How many values at each end are usual codes: negative ones at the bottom, and others at the top.
    n_low = next((i for i, code in enumerate(codes) if code >= 0 or not is_usual_code(code)), count)
    n_high = next((i for i, code in enumerate(reversed(codes)) if code < 0 or not is_usual_code(code)), count)
    # Find the shortest scale, codes[low:high], whose every step is smaller than the gaps at its two ends.
    for low in range(n_low, -1, -1):
        for high in range(count - n_high, count + 1):
            if high - low < 2:
                continue
            step = np.diff(codes[low:high]).max()
            below = low == 0 or codes[low] - codes[low - 1] > step
            above = high == count or codes[high] - codes[high - 1] > step
            if below and above:
                return [*codes[:low], *codes[high:]]
    return []


# Patterns are matched against `_words` of a label: lower case, with no accent, apostrophe or punctuation.
_ANYWHERE = {
    "English": "do ?no?t ?know|does ?no?t (know|apply)|refus(ed|al)|no ?(answer|response|opinion)"
    "|not ?applicable|inapplicable|not (asked|ascertained|answered|stated)|can ?(no)?t (choose|say)"
    "|decline[ds]? to|(prefer|rather) not|missing (data|value)|do ?no?t (want|wish) to (answer|say)",
    "German": "weiss (ich |es )?nicht|keine (angabe|antwort|meinung)|(antwort|angabe) verweigert",
    "French": "ne sai[st] pas|sans (opinion|reponse)|ne se prononce pas|(pas de|non) reponse"
    "|refus de repondre",
    "Spanish": "no sabe|no contesta|no responde|sin (respuesta|opinion)|prefiero no",
    "Portuguese": "nao (sabe|sei|respondeu?|se aplica)|sem (resposta|opiniao)|prefiro nao",
    "Italian": "non (sa|so|risponde)|nessuna (risposta|opinione)|preferisco non",
    "Dutch": "weet (ik |het )?niet|geen (antwoord|mening)|wil (ik |het )?niet zeggen",
    "Nordic": "vet (ej|inte|ikke)|ved ikke|en osaa sanoa|ei osaa sanoa",
    "Polish and Czech": "nie wiem|trudno powiedziec|(odmowa|brak) odpowiedzi|nevim?|bez odpovedi",
    "Turkish": "bilmiyor(um)?|(fikri|fikrim|cevap) yok",
    "Russian": "не знаю|затрудняюсь ответить|нет ответа|отказ от ответа",
    "Arabic": "لا اعرف|لا اعلم|رفض الاجابة",
}
# These are no answer only as a whole label: "declined sharply" is an answer.
_ALONE = (
    "dk|na|n a|nap|iap|dk ?(na|n a|ref|rf)|missing|skipped|not ?sure|unsure|declined|refuse|unknown|no idea"
    "|verweigert|trifft nicht zu|refus|nsp|ns ?n[cr]|no se|no aplica|recusa|recusou|rifiuto|weigering"
    "|不知道|不清楚|拒绝回答|拒絕回答|拒答|不适用|わからない|分からない|無回答"
    "|모름|무응답|모름 무응답|모르겠다"
)


def _words(label: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub("['`\u00b4\u2018\u2019]", "", label))
    return re.sub(r"[\W_]+", " ", _unaccented(spaced).casefold()).strip()


def _unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


_PATTERN = re.compile(_unaccented(rf"\b({'|'.join(_ANYWHERE.values())})\b|^(\d+ )?({_ALONE})( \d+)?$"))
