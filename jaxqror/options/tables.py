"""The options of `table`."""

from collections.abc import Mapping
from typing import Annotated, TypedDict

from jaxqror.options.declaration import Flag, Option
from jaxqror.options.results import JackknifeOptions, LabelsOption

TEXT_FORMATS = ("text", "markdown", "latex", "html", "csv")
UNCERTAINTIES = ("sd", "interval", "jackknife")


class LayoutOptions(TypedDict, total=False):
    """The options of `table` that are also flags on the command line."""

    uncertainty: Annotated[
        str,
        Option(
            "sd",
            "What the table shows beside each posterior mean.",
            'For a survey or clusters, "sd" gives the design-based or cluster-robust standard error.',
            choices=UNCERTAINTIES,
            flag=Flag(help="what the table shows beside each mean; --jackknife changes the default"),
        ),
    ]
    stacked: Annotated[
        bool,
        Option(
            False,
            "Put the uncertainty in brackets under the mean, not beside it.",
            'This has no effect on the formats "frame" and "csv".',
        ),
    ]
    digits: Annotated[
        int | None,
        Option(
            None,
            "The number of decimal places.",
            'By default there are three, or more where a row needs them; "frame" and "csv" keep all.',
        ),
    ]


class CriteriaOption(TypedDict, total=False):
    criteria: Annotated[
        bool,
        Option(
            False,
            "Add the log-likelihood, AIC, BIC, DIC, WAIC, LOO and the marginal likelihood.",
            flag=Flag(filled=True),
        ),
    ]


class TableOptions(LayoutOptions, CriteriaOption, JackknifeOptions, LabelsOption, total=False):
    names: Annotated[
        Mapping[str, str] | None,
        Option(None, 'New names for rows, such as ``{"educ": "Education"}``.', accepts="mapping"),
    ]
    caption: Annotated[str | None, Option(None, "The table's title.")]
    label: Annotated[str | None, Option(None, "LaTeX's label for the table.")]
