# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Results as Markdown tables, and their place in the documentation."""

import re
import statistics
from dataclasses import dataclass, field
from typing import Sequence

Samples = Sequence[float]


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def figure(samples: Samples) -> str:
    """The median, and the range of a few samples or the quartiles of many."""
    middle = number(statistics.median(samples))
    if len(samples) == 1:
        return middle
    low, *_, high = statistics.quantiles(samples) if len(samples) > 7 else sorted(samples)
    return f"{middle} ({number(low)} to {number(high)})"


@dataclass
class Comparison:
    work: str
    kernel: Samples
    mcsnoop: Samples
    less_is_better: bool = False

    @property
    def ratio(self) -> float:
        """Round by round, so that a change in the machine's speed cancels out."""
        return statistics.median(ours / kernel if kernel > 0 else float("inf")
                                 for kernel, ours in zip(self.kernel, self.mcsnoop, strict=True))

    @property
    def advantage(self) -> float:
        """Above 1 where mcsnoop is ahead."""
        return 1 / max(self.ratio, 1e-3) if self.less_is_better else self.ratio

    def cells(self) -> list[str]:
        ratio = f"{self.ratio:.2f}"
        return [self.work, figure(self.kernel), figure(self.mcsnoop),
                ratio if round(self.advantage, 2) >= 1 else f"**{ratio}**"]


@dataclass
class Table:
    header: list[str]
    rows: list[list[str]]
    subject: str = ""
    charted: list[Comparison] = field(default_factory=list)

    def markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def compared(subject: str, unit: str, rows: list[Comparison], charted: bool = False) -> Table:
    return Table([f"{subject}, {unit}", "Kernel", "mcsnoop", "Ratio"],
                 [row.cells() for row in rows], subject, rows if charted else [])


def replace_block(page: str, name: str, text: str) -> str:
    """Replaces what stands between <!-- bench:NAME --> and the next <!-- /bench -->."""
    opening, closing = f"<!-- bench:{name} -->", "<!-- /bench -->"
    page, count = re.subn(f"{opening}.*?{closing}", lambda _: f"{opening}\n{text}\n{closing}", page,
                          flags=re.DOTALL)
    if count != 1:
        raise ValueError(f"the page must have exactly one block {opening} ... {closing}")
    return page
