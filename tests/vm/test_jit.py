# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Debian's kernel lets the JIT be turned off, which holds for the whole guest."""

from pathlib import Path

JIT = Path("/proc/sys/net/core/bpf_jit_enable")


def test_a_jit_that_is_off_is_named(lab, switch):
    lab.defer(JIT.write_text, JIT.read_text())
    JIT.write_text("0")
    agent = switch.agent()
    result = switch.namespace.run(agent.command(), check=False)
    assert result.returncode == 69 and "net.core.bpf_jit_enable=1" in result.stderr
    assert switch.settings()["mcast_snooping"] == 1 and not agent.pins.exists()
