"""Tables as Markdown and CSV, and figures as PNG, each carrying what is known of its data."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

DEFAULT_FOLDER = Path(__file__).parents[1] / "output"


def markdown(table: pd.DataFrame, digits: int) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, float | np.floating):
            return "" if np.isnan(value) else f"{value:.{digits}f}"
        return str(value).replace("|", r"\|")

    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


@dataclass(frozen=True)
class Output:
    """A folder. A caveat goes on everything written there, down to each row of a CSV file."""

    folder: Path
    caveat: str = ""

    def table(self, name: str, title: str, table: pd.DataFrame, note: str = "", digits: int = 2) -> None:
        parts = f"## {title}", self.caveat and f"**{self.caveat}**", markdown(table, digits), note
        text = "\n\n".join(filter(None, parts)) + "\n"
        print(text, flush=True)
        self._path(f"{name}.md").write_text(text, encoding="utf-8")
        self.csv(name, table)

    def csv(self, name: str, table: pd.DataFrame) -> None:
        labelled = table.assign(caveat=self.caveat) if self.caveat else table
        labelled.to_csv(self._path(f"{name}.csv"), index=False)

    def figure(self, name: str, title: str, figure: Any) -> None:
        figure.suptitle(f"{title}\n{self.caveat}".strip(), color="firebrick" if self.caveat else "black")
        figure.savefig(self._path(f"{name}.png"), dpi=80, metadata={"Title": figure.get_suptitle()})

    def _path(self, name: str) -> Path:
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / name


def panels(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Any, np.ndarray]:
    """A figure that needs no screen, and its grid of axes."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid
