# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""One bar for each row of the main tables."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from tables import Table

AHEAD, BEHIND = "#2b7bba", "#d9662b"
# Longer bars are cut, or they would leave no room for the close results.
LONGEST = 12


def draw(tables: list[Table], path: Path) -> None:
    rows = [(f"{table.subject}: {row.work}".replace("`", ""), row.advantage) for table in tables
            for row in table.charted]
    if not rows:
        path.unlink(missing_ok=True)
        return
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "mcsnoop", "font.size": 9})
    chart = Figure(figsize=(9, 1.2 + 0.28 * len(rows)), layout="constrained")
    axes = chart.subplots()
    ends = [1.0]
    for place, (_, advantage) in enumerate(rows):
        length = min(advantage, LONGEST)
        axes.barh(place, length - 1, left=1, color=AHEAD if advantage >= 1 else BEHIND)
        label = f"{advantage:.2f}" if advantage == length else f"… {advantage:.0f}"
        axes.annotate(label, (max(length, 1), place), xytext=(5, 0), textcoords="offset points",
                      va="center")
        ends.append(length)
    axes.axvline(1, color="grey", linewidth=1)
    axes.set_xscale("log", base=2)
    axes.set_xlim(min(ends) / 1.2, max(ends) * 1.5)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(range(len(rows)), [label for label, _ in rows])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.set_xlabel("Times as fast as the kernel bridge")
    chart.savefig(path, metadata={"Date": None, "Creator": None})
