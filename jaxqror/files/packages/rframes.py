"""R's .rds and .rda files, through rdata's parser. Only data frames are looked at, and nothing is run."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxqror.data.columns.values import listing
from jaxqror.files.failure import damaged
from jaxqror.files.packages.decoding import Decoder
from jaxqror.files.packages.variable import Clock, Code, Stored, Variable
from jaxqror.runtime import limits

if TYPE_CHECKING:
    from rdata.parser import RObject

# The flags with which R marks a string's encoding.
_LATIN1 = 1 << 2
_UTF8 = 1 << 3
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
# The parts of lubridate's Period, in seconds. Its year has 365.25 days, and its month is a twelfth of that.
_PERIOD = {"minute": 60, "hour": 3600, "day": 86_400, "month": 2_629_800, "year": 31_557_600}
_STATA_MISSING = 2_147_483_621  # From here up, the codes in Stata's labels are . and .a to .z.


def load(path: str, name: str, encoding: str | None) -> dict[str, Stored]:
    """Each data frame of the file, by its name in R."""
    from jaxqror.files.packages.rparser import parse

    root = parse(Path(path).read_bytes(), name)
    reader = _Reader(Decoder(encoding))
    found = dict(reader.pairs(root)) if root.info.type.name == "LIST" else {"": root}
    return {
        title: reader.table(item, name)
        for title, item in found.items()
        if "data.frame" in reader.classes(item)
    }


class _Reader:
    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder

    def text(self, item: "RObject") -> str:
        if item.value is None:
            return ""
        # R marks most text with its encoding, and takes Latin-1 to mean Windows-1252.
        if item.info.gp & _UTF8:
            return item.value.decode("utf-8", "replace")
        if item.info.gp & _LATIN1:
            return item.value.decode("cp1252", "replace")
        return self.decoder(item.value)

    def texts(self, item: "RObject | None") -> list[str]:
        return [self.text(part) for part in item.value] if item and item.info.type.name == "STR" else []

    def pairs(self, item: "RObject | None") -> Iterator[tuple[str, "RObject"]]:
        while item is not None and item.info.type.name == "LIST":
            if item.tag is not None:
                yield self.text((item.tag.referenced_object or item.tag).value), item.value[0]
            item = item.value[1]

    def attributes(self, item: "RObject") -> dict[str, "RObject"]:
        return dict(self.pairs(item.attributes))

    def classes(self, item: "RObject") -> list[str]:
        return self.texts(self.attributes(item).get("class"))

    def values(self, item: "RObject") -> np.ndarray:
        if item.info.type.name == "STR":
            return np.array(self.texts(item), dtype=object)
        if "integer64" in self.classes(item):
            whole = np.asarray(item.value).view(np.int64)
            absent = whole == np.iinfo(np.int64).min
            if (np.abs(whole[~absent]) > 2**53).any():
                # Long identifiers would run together as floats.
                return np.where(absent, "", whole.astype(str)).astype(object)
            return np.where(absent, np.nan, whole)
        numbers = np.ma.filled(np.ma.asarray(item.value).astype(float), np.nan)
        # R's NA is a signalling NaN, about which arithmetic would warn.
        return np.where(np.isnan(numbers), np.nan, numbers)

    def codes(self, item: "RObject | None") -> list[Code]:
        return self.values(item).tolist() if item else []

    def table(self, frame: "RObject", name: str) -> Stored:
        about = self.attributes(frame)
        titles = self.texts(about.get("names"))
        labels = about["row.names"].value
        # Rows that are only numbered are stored as NA and their count.
        counted = len(labels) == 2 and np.ma.isMaskedArray(labels) and np.ma.is_masked(labels[0])
        rows = abs(int(labels[1])) if counted else len(labels)
        limits.check_file_shape(rows, len(titles), name)
        # The package foreign keeps the questions on the table, and haven on each column.
        listed = about.get("variable.labels") or about.get("var.labels")
        owners = self.texts(self.attributes(listed).get("names")) if listed else []
        asked = self.texts(listed)
        questions = (
            dict(zip(owners or titles, asked, strict=False)) if owners or len(asked) == len(titles) else {}
        )
        variables = []
        left_out = []
        notes = []
        label_sets = self.stata_labels(frame)
        if any(label_sets) and len(label_sets) != len(titles):
            notes.append(
                f"{name} has Stata's value labels, but columns were added or removed since, so the labels "
                "cannot be matched to them and were not read. To keep them, read the .dta file itself."
            )
        if len(label_sets) != len(titles):
            label_sets = [{}] * len(titles)
        for title, item, value_labels in zip(titles, frame.value, label_sets, strict=True):
            if item.info.type.name in ("LGL", "INT", "REAL", "STR") and len(item.value) == rows:
                variable = self.variable(title, item, questions.get(title, ""), name)
                variable.labels = variable.labels or value_labels
                variables.append(variable)
            else:
                left_out.append(title)
        if left_out:
            notes.append(
                f"{name} has columns without one plain value a row, which were left out: {listing(left_out)}."
            )
        return Stored(variables, self.decoder.doubtful, tuple(notes))

    def labels(self, item: "RObject") -> dict[Code, str]:
        """Value labels, from a vector of codes whose names are the labels."""
        names = self.texts(self.attributes(item).get("names"))
        return dict(zip(self.codes(item), names, strict=False)) if names else {}

    def stata_labels(self, frame: "RObject") -> list[dict[Code, str]]:
        """The value labels that read.dta keeps on the table, for each column that it read, in order."""
        about = self.attributes(frame)
        table = about.get("label.table")
        if table is None or table.info.type.name != "VEC":
            return []
        sets = {}
        for title, item in zip(self.texts(self.attributes(table).get("names")), table.value, strict=False):
            labels = self.labels(item).items() if item.info.type.name in ("INT", "REAL") else ()
            sets[title] = {code: label for code, label in labels if float(code) < _STATA_MISSING}
        factors = [set(self.texts(self.attributes(item).get("levels"))) for item in frame.value]
        if any(named and set(named.values()) <= levels for named in sets.values() for levels in factors):
            # The labels have become factors. Numbers that were made from those are no longer Stata's codes.
            return []
        return [sets.get(title, {}) if title else {} for title in self.texts(about.get("val.labels"))]

    def variable(self, title: str, item: "RObject", question: str, name: str) -> Variable:
        about = self.attributes(item)
        classes = self.classes(item)
        variable = Variable(title, self.values(item), " ".join(self.texts(about.get("label"))) or question)
        variable.logical = item.info.type.name == "LGL"
        if "factor" in classes:
            variable.levels = self.texts(about.get("levels"))
            variable.ordered = "ordered" in classes
            if ((variable.values < 1) | (variable.values > len(variable.levels))).any():
                raise damaged(name, f"the factor {title!r} has a code with no level")
        elif (labels := about.get("labels") or about.get("value.labels")) and labels.info.type.name != "VEC":
            variable.labels = self.labels(labels)
        variable.missing = [(code, code) for code in self.codes(about.get("na_values"))]
        if len(span := self.codes(about.get("na_range"))) == 2:
            variable.missing.append((span[0], span[1]))
        if "Period" in classes and _PERIOD.keys() <= about.keys():
            # The vector itself holds only the seconds.
            variable.values += sum(self.values(about[part]) * length for part, length in _PERIOD.items())
            variable.clock = Clock(1)
        else:
            variable.clock = self.clock(classes, about)
        return variable

    def clock(self, classes: list[str], about: dict[str, "RObject"]) -> Clock | None:
        if "Date" in classes:
            return Clock(_SECONDS["days"], "1970-01-01")
        if "POSIXct" in classes:
            zones = self.texts(about.get("tzone"))
            return Clock(1, "1970-01-01", zone=zones[0] if zones else "")
        if "difftime" in classes:
            return Clock(_SECONDS[self.texts(about["units"])[0]])
        # This is data.table's time of day.
        return Clock(1) if "ITime" in classes else None
