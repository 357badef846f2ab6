import pandas as pd
import pyreadstat
import pytest

import jaxqror as jq

QUESTIONS = {"Q4A": "Trust in the  Assemblée", "Q4B": "Trust in the police\x1b[2J"}


@pytest.fixture
def poll():
    frame = pd.DataFrame({"Q4A": [1, 2, 1, 2], "Q4B": [3, 3, 1, 2], "age": [30, 41, 52, 63]})
    pyreadstat.write_sav(frame, "poll.sav", column_labels=QUESTIONS)
    return "poll.sav"


def test_each_question_stands_below_its_column(run, poll):
    out = run("describe", poll).out
    lines = out.splitlines()
    assert lines[3].startswith("Q4A") and lines[4] == "    Trust in the Assemblée"
    assert lines[5].startswith("Q4B") and "police" in lines[6] and "\x1b" not in out


def test_search_looks_in_names_and_questions(run, poll):
    found = run("describe", poll, "--search", "ASSEMBLEE", "ag", "--json").json["columns"]
    assert [(row["column"], row["label"]) for row in found] == [
        ("Q4A", "Trust in the Assemblée"),
        ("age", ""),
    ]
    out = run("describe", poll, "--search", "the police").out
    assert "3 columns; 1 with 'the police'" in out and "Q4B" in out and "Q4A" not in out


def test_a_search_that_finds_nothing_says_so(run):
    result = run("describe", "example:study1", "--search", "income")
    assert result.status == 0 and "none with 'income'" in result.out
    assert run("describe", "example:study1", "--search", "income", "--json").json["columns"] == []


def test_the_questions_of_a_qualtrics_export_are_kept(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        'Q1,Q2\nHow old?,Q2\n"{""ImportId"":1}","{""ImportId"":2}"\n30,1\n'
    )
    assert jq.read_table(path).attrs["variable_labels"] == {"Q1": "How old?"}
