import numpy as np
import pytest

from experiments.paper import survey


@pytest.fixture(scope="session")
def synthetic():
    return survey.synthetic(0)


@pytest.fixture
def raw_survey(synthetic):
    """The synthetic sample as a survey might hold it, and the mapping that undoes that."""
    table = synthetic.drop(columns=["log_age", "female", "opinion"]).rename(columns={"fin_same": "Fin-Same"})
    table["age in years"] = np.exp(synthetic["log_age"]).round()
    table["sex"] = np.where(synthetic["female"] == 1, "Female", "Male")
    table["q9"] = synthetic["opinion"] + 1
    table.loc[table.index[table["q9"] == 2][:80], "q9"] = 1
    mapping = {"log_age": "log(`age in years`)", "female": "sex == 'Female'", "opinion": "q9 + (q9 == 1)"}
    return table, mapping
