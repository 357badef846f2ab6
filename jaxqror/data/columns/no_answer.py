"""The signs that a value stands for no answer: in the words of its label, and in its code."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from jaxqror.data.columns.values import Value, as_number, key, leading_number

# The codes that a file declares missing in some variable, each with its label there, or with "".
Declared = Collection[tuple[str, str]]

_USUAL_CODE = re.compile(r"-[1-9]|-?(9+[6-9]|6{2,}|7{2,}|8{2,})|[789]")
_FAR = 3  # a code is far from a scale if the gap is so many times the scale's length


def suspects(values: Sequence[Value], labels: Mapping[str, str], declared: Declared = ()) -> list[Value]:
    """Those of a variable's distinct values that look like no answer. Each may be a label or a code."""
    code_of = {label: code for code, label in labels.items()}
    codes = {value: code_of.get(value, value) if isinstance(value, str) else value for value in values}
    numbers = {value: leading_number(code) for value, code in codes.items()}
    in_order = sorted({number for number in numbers.values() if number is not None})
    odd = set(refusal_codes(in_order))
    # A number that has words with it is a code, and not an amount.
    with_words = [
        numbers[value] for value in values if as_number(labels.get(key(codes[value]), value)) is None
    ]
    odd |= {code for code in _off_the_scale(in_order, declared) if code in with_words}

    def is_suspect(value: Value) -> bool:
        code = key(codes[value])
        label = labels.get(code, value)
        is_at_an_end = numbers[value] in in_order[:1] + in_order[-1:]
        is_missing_elsewhere = is_at_an_end and (code, key(label)) in declared
        return numbers[value] in odd or is_refusal(label) or is_refusal(value) or is_missing_elsewhere

    return list(filter(is_suspect, values))


def _off_the_scale(codes: Sequence[float], declared: Declared) -> list[float]:
    """Among sorted codes, those that are negative, far off, or apart and declared missing elsewhere."""
    below = [code for code in codes if code < 0]
    scale = [code for code in codes if code >= 0]
    if len(scale) < 2:
        return []
    # A scale that has a negative side runs through zero, and has no more than twice as much above it.
    is_bipolar = below and (scale[-1] <= -2 * below[0] and np.diff([*below, 0]).max() <= np.diff(scale).max())
    found = [] if is_bipolar or below == [-code for code in reversed(scale) if code] else below
    steps = np.diff(scale)
    even = 1 + next((at for at, step in enumerate(steps) if step != steps[0]), len(steps))
    if even < len(scale) and even >= len(scale) / 2 and steps[even - 1] > steps[0]:
        top = scale[even - 1]
        elsewhere = {code for code, _ in declared}
        found += [c for c in scale[even:] if c - top > _FAR * max(top - scale[0], 3) or key(c) in elsewhere]
    return found


def is_usual_code(number: Value) -> bool:
    """Whether a number is one that surveys use for no answer, such as 9, 99 or -1."""
    return bool(_USUAL_CODE.fullmatch(str(number)))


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


def is_refusal(label: object) -> bool:
    """Whether a label, or a part of it, says that no answer was given."""
    if not isinstance(label, str):
        return False
    label = label[:200]
    parts = [label, *_BETWEEN_PARTS.split(label)]
    return bool(_PHRASE.search(_words(label))) or any(_PART.fullmatch(_words(part)) for part in parts)


# Patterns are matched against `_words` of a label: lower case, with no accent, apostrophe or punctuation.
_ANYWHERE = {
    "English": "do ?no?t ?know|does ?no?t (know|apply)|refus(ed|al)|no ?(answer|response|opinion)"
    "|not ?applicable|inapplicable|not (asked|ascertained|answered|stated)|can ?(no)?t (choose|say)"
    "|decline[ds]? to|(prefer|rather) not|missing (data|value)|do ?no?t (want|wish) to (answer|say)",
    "English codebooks": "inap|niu|not in (the )?(universe|sample|wave)|out of universe|non ?response"
    "|(valid|legitimate|logical|appropriate|web) (skip|blank)|(system|user) missing|break ?off"
    r"|no (\w+ ){0,2}(interview|iw)|not (interviewed|reported|recorded|determined)",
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
# These are no answer only as a whole label, or a whole part of one: "declined sharply" is an answer.
_ALONE = (
    "dk|na|n a|nap|iap|dk ?(na|n a|ref|rf)|missing|skipped|not ?sure|unsure|declined|refuse|unknown|no idea"
    "|rf|ref|blank|skip|no data|not (available|specified)"
    "|verweigert|trifft nicht zu|refus|nsp|ns ?n[cr]|no se|no aplica|recusa|recusou|rifiuto|weigering"
    "|不知道|不清楚|拒绝回答|拒絕回答|拒答|不适用|わからない|分からない|無回答"
    "|모름|무응답|모름 무응답|모르겠다"
)


def _words(label: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub("['`\u00b4\u2018\u2019]", "", label))
    return re.sub(r"[\W_]+", " ", _unaccented(spaced).casefold()).strip()


def _unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


_BETWEEN_PARTS = re.compile(r"[()\[\]/,;:]|\s[-\u2013\u2014]\s")
_PHRASE = re.compile(_unaccented(rf"\b({'|'.join(_ANYWHERE.values())})\b"))
_PART = re.compile(_unaccented(rf"(\d+ )?({_ALONE})( \d+)?"))
