"""Put results into the docs."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"


def publish(name: str, headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a table, and put it between the marks of this name in whichever page has them."""
    table = "".join(f"| {' | '.join(map(str, row))} |\n" for row in (headings, ["---"] * len(headings), *rows))
    print(table, flush=True)
    marked = re.compile(f"(<!-- bench {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        if marked.search(text := page.read_text()):
            page.write_text(marked.sub(lambda found: found[1] + table + found[2], text))


def figure(panels: int) -> Figure:
    result = Figure(figsize=(4.2 * panels, 3.4), layout="constrained")
    for axes in result.subplots(1, panels, squeeze=False)[0]:
        axes.grid(alpha=0.3)
    return result


def save(name: str, drawn: Figure) -> None:
    drawn.savefig(DOCS / "figures" / f"{name}.png", dpi=100, metadata={"Software": None})
