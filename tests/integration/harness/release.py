# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The real 0.1.0, which `make test-integration` builds from the git history."""

import contextlib
import os
from pathlib import Path

import pytest

from .agent import ROOT

RELEASED = Path(os.environ.get("MCSNOOP_0_1_0", ROOT / "build/released/0b49149/mcsnoop"))
needs_release = pytest.mark.skipif(
    not RELEASED.exists(), reason=f"{RELEASED} is missing; it takes the git history to build")


@contextlib.contextmanager
def released(agent):
    """Meanwhile the agent is started and asked with the released binary."""
    command, client = agent.command, agent.client
    agent.command = lambda *arguments: [str(RELEASED), *command(*arguments)[1:]]
    agent.client = lambda *arguments: [str(RELEASED), *client(*arguments)[1:]]
    try:
        yield agent
    finally:
        del agent.command, agent.client
