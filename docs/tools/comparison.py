"""Compare a pasted output with a real one: the words exactly, and the numbers within Monte Carlo error.

Another seed or another processor gives other draws. So a number may differ by its rounding, and by:

| The number is | It may differ by |
|---|---|
| A posterior mean, with an `sd` or `se` in its row | 0.15 of that sd |
| The sd or se itself | 0.15 of itself |
| An end of that row's interval | 0.4 of that sd |
| A diagnostic, which is noisy by nature | what `NOISY_COLUMNS` and `NOISY_PHRASES` allow |
| Any other whole number, such as a count | nothing |
| Any other decimal | 4% of itself, but at least 0.005 and at most 0.5 |

With 3,000 effective draws, the means of two runs differ with a standard error of 0.026 sd, and the 2.5%
points of a normal posterior with one of 0.07 sd. So the first three limits are over five standard errors.
"""

import re
from dataclasses import dataclass

# Each has an absolute part, and a part relative to the pasted value.
NOISY_COLUMNS = {
    "mcse": (0, 0.6),
    "ess_bulk": (0, 0.5),
    "ess_tail": (0, 0.6),
    "inefficiency": (0, 0.6),
    "r_hat": (0.005, 0),
    "pareto_k": (0.3, 0),
    "spread_p": (0.001, 0.5),
    "shares_p": (0.001, 0.5),
    "level_p": (0.001, 0.5),
    "level_gap": (0.005, 0.5),  # it is of the worst cell, and two cells can all but tie
    "slope_p": (0.005, 0.5),
    "statistic": (0.3, 0.1),
    "p_positive": (0.03, 0),
    "elpd_diff": (0.5, 0),
    "log_bayes_factor": (0.2, 0),
}
# The same, for a number in a sentence. A # stands for the number.
NOISY_PHRASES = {
    "#% accepted": (8, 0),
    "Pareto k #": (0.7, 0),
    "seed #;": (float("inf"), 0),
    "modes, near #": (0.15, 0.15),
    "draws) and #": (0.15, 0.15),
    "(#% of the": (4, 0),
    "moves by # sds": (0.4, 0),
    "error of about #": (0.5, 0),
    "Skewness #": (0.1, 0),
    "interval # to": (0.15, 0),
    "to #)": (0.15, 0),
}
SPREADS = ("sd", "se")
INTERVAL_ENDS = ("lower", "upper", "2.5%", "97.5%")

_NUMBER = r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?(?!\w)"
_TOKEN = re.compile(rf"(?P<number>{_NUMBER})|(?P<rule>-{{3,}})|\w+|\S")


@dataclass(frozen=True)
class Token:
    """A word, a mark or a number, with its line and the place where it ends in that line."""

    text: str
    is_number: bool
    line: int
    end: int

    @property
    def value(self) -> float:
        return float(self.text.replace(",", ""))

    @property
    def rounding(self) -> float:
        """Half a unit of the last decimal; nothing for a whole number."""
        digits, _, exponent = self.text.partition("e")
        decimals = len(digits.partition(".")[2])
        return 0.5 * 10.0 ** (int(exponent or 0) - decimals) if decimals or exponent else 0.0


def differences(pasted: str, real: str) -> list[str]:
    """Each way in which the pasted output is wrong. The widths of columns and line breaks do not count."""
    ours = _tokens(pasted)
    theirs = _tokens(real)
    found = []
    for index, (token, other) in enumerate(zip(ours, theirs, strict=False)):
        if token.is_number and other.is_number:
            allowed = _tolerance(index, ours, pasted.splitlines()) + token.rounding + other.rounding
            if abs(token.value - other.value) > allowed * (1 + 1e-9):
                found.append(f"{token.text} is really {other.text}, and may differ by only {allowed:.2g}")
        elif token.text != other.text:
            # The two are now out of step, so nothing after this can be compared.
            return [*found, f"{token.text!r} is really {other.text!r}"]
    if len(ours) != len(theirs):
        found.append(f"{len(ours)} words and numbers are pasted, but {len(theirs)} are printed")
    return found


def _tokens(text: str) -> list[Token]:
    return [
        Token("---" if match["rule"] else match[0], bool(match["number"]), number, match.end())
        for number, line in enumerate(text.splitlines())
        for match in _TOKEN.finditer(line)
    ]


def _tolerance(index: int, tokens: list[Token], lines: list[str]) -> float:
    token = tokens[index]
    column = _column(token, lines)
    noise = NOISY_COLUMNS.get(column) or _phrase_noise(index, tokens)
    if noise:
        absolute, relative = noise
        return absolute + relative * abs(token.value)
    if not token.rounding:
        return 0.0
    if column in ("mean", *SPREADS, *INTERVAL_ENDS):
        row = [other for other in tokens if other.line == token.line and other.is_number]
        spreads = [other for other in row if _column(other, lines) in SPREADS]
        if spreads:
            # Where models stand side by side, each mean has its own sd on its right.
            spread = next((other for other in spreads if other.end >= token.end), spreads[-1])
            return (0.4 if column in INTERVAL_ENDS else 0.15) * spread.value
    return min(max(0.04 * abs(token.value), 0.005), 0.5)


def _column(token: Token, lines: list[str]) -> str:
    """The heading of a number's column. Columns are aligned on the right, so the two end at one place."""
    known = {"mean", *SPREADS, *INTERVAL_ENDS, *NOISY_COLUMNS}
    for line in reversed(lines[: token.line]):
        headings = {word.end(): word[0].lower() for word in re.finditer(r"\S+", line)}
        if known & set(headings.values()):
            return headings.get(token.end, "")
    return ""


def _phrase_noise(index: int, tokens: list[Token]) -> tuple[float, float] | None:
    before = "".join(token.text for token in tokens[max(index - 3, 0) : index])
    after = "".join(token.text for token in tokens[index + 1 : index + 4])
    for phrase, noise in NOISY_PHRASES.items():
        start, end = phrase.replace(" ", "").split("#")
        if before.endswith(start) and after.startswith(end):
            return noise
    return None
