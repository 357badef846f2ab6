"""Which display formats of SPSS, Stata and SAS mark a number as a date or a duration."""

import re

from jaxqror.files.packages.variable import Clock

_DAY = 86_400
_EPOCH = "1960-01-01"  # of Stata and SAS
_SPSS = {
    r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*": Clock(1, "1582-10-14"),
    r"[DM]?TIME[\d.]*": Clock(1),
}
# Years, %ty, are stored as the years themselves, so they stay numbers.
_STATA = {
    r"%-?tc(?i:hh)[HhMSs:.am_]*": Clock(0.001, _EPOCH, shows_day=False),
    r"%-?tC(?i:hh)[HhMSs:.am_]*": Clock(0.001, _EPOCH, shows_day=False, leap_seconds=True),
    r"%-?tc.*": Clock(0.001, _EPOCH),
    r"%-?tC.*": Clock(0.001, _EPOCH, leap_seconds=True),
    r"%-?t?d.*": Clock(_DAY, _EPOCH),
    r"%-?tw.*": Clock(7 * _DAY, _EPOCH, per_year=52),
    r"%-?tm.*": Clock(0, _EPOCH, per_year=12),
    r"%-?tq.*": Clock(0, _EPOCH, per_year=4),
    r"%-?th.*": Clock(0, _EPOCH, per_year=2),
}
_ISO = "(E|B|IS)8601"
_SAS_NAMES = {
    "DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|(WEEK|WORD)DAT[EX]|(YY)?WEEK[UVW]"
    "|DAY|DOWNAME|WEEKDAY|MONTH|MONNAME|QTRR?|YEAR|JULDAY|JULIAN|PDJUL[GI]|NENGO|MINGUO|H(EB)?DATE"
    f"|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|NLDATE[A-Z]{{0,3}}|{_ISO}DA": Clock(_DAY, _EPOCH),
    "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|EURDFDT|NLDATM[A-Z]{0,3}"
    f"|{_ISO}(D[NTXZ]|LX)": Clock(1, _EPOCH),
    "TOD|TIMEAMPM": Clock(1, _EPOCH, shows_day=False),
    f"TIME|HHMM|HOUR|MMSS|NLTIME|NLTIMAP|{_ISO}(T[MXZ]|LZ)": Clock(1),
}
# Only a width may follow the name, since a user's own format can start alike, as DATEGRP does.
_SAS = {rf"(?i)({names})[\d.]*": clock for names, clock in _SAS_NAMES.items()}
_CLOCKS = {"sav": _SPSS, "por": _SPSS, "dta": _STATA, "xpt": _SAS, "sas7bdat": _SAS}


def clock_of(display_format: str, kind: str) -> Clock | None:
    """How numbers with this format count time, if they do."""
    clocks = _CLOCKS[kind].items()
    return next((clock for pattern, clock in clocks if re.fullmatch(pattern, display_format)), None)
