"""The words in which surveys say that no answer was given."""

import re
import unicodedata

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


def says_no_answer(label: str) -> bool:
    """Whether a label is a refusal or a "don't know", however it is spelled."""
    return bool(_PATTERN.search(_words(label)))
