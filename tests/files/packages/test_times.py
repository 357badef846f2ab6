"""Numbers that a display format marks as times. Stata and SAS count from 1960."""

import datetime

import pandas as pd
import pyreadstat
import pytest

DAYS = (datetime.date(2011, 4, 1) - datetime.date(1960, 1, 1)).days


@pytest.fixture
def shown_as(tmp_path, read_aloud):
    """Writes each number under its format, above a missing value, and gives what is read for the numbers."""

    def read(write, cases, **settings):
        frame = pd.DataFrame({f"v{j}": [float(case[1]), None] for j, case in enumerate(cases)}).assign(id=1)
        formats = {f"v{j}": case[0] for j, case in enumerate(cases)}
        write(frame, tmp_path / "a", variable_format=formats, **settings)
        columns, said = read_aloud(tmp_path / "a")
        assert not said and all(columns[title][1] is None for title in formats)
        return [columns[title][0] for title in formats]

    return read


def test_stata_months_quarters_and_a_stamp_that_shows_only_its_time(samples, read_aloud):
    assert read_aloud(samples / "dates.dta")[0] == {
        "month": [pd.Timestamp("2010-05-01")],
        "quarter": [pd.Timestamp("2011-04-01")],
        "stamp": [pd.Timestamp("1960-01-01") + pd.Timedelta(milliseconds=1.7e12)],
    }


def test_other_stata_formats(shown_as):
    stamp = DAYS * 86_400_000
    cases = [
        ("%tw", 50 * 52 + 51, pd.Timestamp("2010-12-24")),
        ("%th", 101, pd.Timestamp("2010-07-01")),
        ("%tmMon_CCYY", -1, pd.Timestamp("1959-12-01")),
        ("%-tq", -5, pd.Timestamp("1958-10-01")),
        ("%ty", 2010, 2010),
        # There were 24 leap seconds by 2011.
        ("%tC", stamp + 24_000, pd.Timestamp("2011-04-01")),
        ("%tcHH:MM", 27_900_000, pd.Timedelta(hours=7.75)),
    ]
    assert shown_as(pyreadstat.write_dta, cases) == [case[2] for case in cases]


def test_labelled_stata_periods_keep_their_labels(shown_as):
    labels = {"v0": {205: "Wave 1"}}
    assert shown_as(pyreadstat.write_dta, [("%tq", 205)], variable_value_labels=labels) == ["Wave 1"]


def test_sas_formats_are_known_by_their_whole_name(shown_as):
    day = pd.Timestamp("2011-04-01")
    dates = [
        "YYQ6.",
        "YYQRS8.",
        "YYMON7.",
        "MMYYS7.",
        "YEAR4.",
        "JULIAN7.",
        "NLDATE20.",
        "DDMMYYP10.",
        "date9.",
    ]
    stamps = ["DTYYQC6.", "DATETIME22.3", "E8601DT19.", "NLDATM30.", "TOD8."]
    users_own = ["DATEGRP.", "YYQGRP.", "MONYYF.", "TIMEGRP."]
    cases = [
        *((name, DAYS, day) for name in dates),
        *((name, DAYS * 86_400, day) for name in stamps),
        *((name, 27_900, pd.Timedelta(hours=7.75)) for name in ["HOUR5.2", "TOD8."]),
        *((name, 3, 3) for name in users_own),
    ]
    assert shown_as(pyreadstat.write_xport, cases) == [case[2] for case in cases]


def test_spss_periods(shown_as):
    seconds = (datetime.date(2011, 4, 1) - datetime.date(1582, 10, 14)).total_seconds()
    cases = [("QYR8", seconds), ("MOYR8", seconds), ("MONTH9", 4)]
    assert shown_as(pyreadstat.write_sav, cases) == [pd.Timestamp("2011-04-01")] * 2 + [4]
