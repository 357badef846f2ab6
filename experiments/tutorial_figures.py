"""Run the tutorial's code, print what it prints, and redraw its figures.

python experiments/tutorial_figures.py
"""

import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any

from PIL import Image

DOCS = Path(__file__).resolve().parents[1] / "docs"


def main() -> None:
    page = (DOCS / "tutorial.md").read_text("utf-8")
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block in re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
            exec(block, names)
    # Each picture is named for the variable that holds its figure.
    for name in re.findall(r"\(figures/tutorial-(\w+)\.png\)", page):
        names[name].savefig(drawn := io.BytesIO(), format="png", dpi=100)
        small = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
        small.save(DOCS / "figures" / f"tutorial-{name}.png", optimize=True)


if __name__ == "__main__":
    main()
