# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The conformance page names only tests that exist, and leaves no requirement unanswered."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DEFINITIONS = {
    # An unregistered static function does not compile, so each of these runs.
    "test_*.c": re.compile(r"^static void\s+(\w+)\((?:UNUSED )?void \*\*", re.MULTILINE),
    "test_*.py": re.compile(r"^def (test_\w+)\(", re.MULTILINE),
}
REASONS = ("**Departs", "Does not apply:", "By design:")


def existing_tests():
    return {
        name
        for files, definition in DEFINITIONS.items()
        for path in (ROOT / "tests").rglob(files)
        for name in definition.findall(path.read_text())
    }


def evidence_cells():
    """The last cell of each requirement's row."""
    lines = (ROOT / "docs" / "conformance.md").read_text().splitlines()
    cells = [line.split("|")[-2] for line in lines if re.match(r"\| \d", line)]
    assert len(cells) > 50
    return cells


def test_every_named_test_exists():
    named = {name for cell in evidence_cells() for name in re.findall(r"`([^`]+)`", cell)}
    assert sorted(named - existing_tests()) == []


def test_every_test_that_any_page_names_exists():
    named = {name for page in (ROOT / "docs").glob("*.md")
             for name in re.findall(r"`(test_\w+)`", page.read_text())}
    assert len(named) > 50
    assert sorted(named - existing_tests()) == []


def test_every_requirement_has_a_test_or_a_reason():
    unanswered = [
        cell
        for cell in evidence_cells()
        if "`" not in cell and not any(reason in cell for reason in REASONS)
    ]
    assert unanswered == []
