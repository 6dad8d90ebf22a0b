# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""One bar for each row that has a target."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from tables import Comparison, Table

MET, MISSED = "#2b7bba", "#d9662b"
# Longer bars are cut, or they would leave no room for the close results.
LONGEST = 12


def _advantage(row: Comparison, ratio: float) -> float:
    return 1 / max(ratio, 1e-3) if row.less_is_better else ratio


def draw(tables: list[Table], path: Path) -> None:
    rows = [(f"{table.subject}: {row.work}".replace("`", ""), row, row.target) for table in tables
            for row in table.comparisons if row.target is not None]
    if not rows:
        path.unlink(missing_ok=True)
        return
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "mcsnoop", "font.size": 9})
    chart = Figure(figsize=(9, 1.2 + 0.28 * len(rows)), layout="constrained")
    axes = chart.subplots()
    ends = [1.0]
    for place, (_, row, target) in enumerate(rows):
        advantage, goal = _advantage(row, row.ratio), _advantage(row, target)
        length = min(advantage, LONGEST)
        axes.barh(place, length - 1, left=1, color=MET if row.reaches(target) else MISSED)
        axes.plot(goal, place, "k|", markersize=13)
        label = f"{advantage:.2f}" if advantage == length else f"… {advantage:.0f}"
        axes.annotate(label, (max(length, goal, 1), place), xytext=(5, 0),
                      textcoords="offset points", va="center")
        ends += [length, goal]
    axes.axvline(1, color="grey", linewidth=1)
    axes.set_xscale("log", base=2)
    axes.set_xlim(min(ends) / 1.2, max(ends) * 1.5)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(range(len(rows)), [label for label, _, _ in rows])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.set_xlabel("Times as fast as, or as frugal as, the kernel bridge")
    axes.legend([Patch(color=MET), Patch(color=MISSED),
                 Line2D([], [], color="k", marker="|", markersize=11, linestyle="")],
                ["target met", "target missed", "target"], ncol=3, frameon=False,
                loc="lower center", bbox_to_anchor=(0.5, 1))
    chart.savefig(path, metadata={"Date": None, "Creator": None})
