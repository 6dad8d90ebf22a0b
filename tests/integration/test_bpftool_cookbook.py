# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Runs every command of docs/bpftool.md on a live datapath."""

import re
import shutil
from pathlib import Path

from harness import IPV4, IPV6
from harness.agent import BPFTOOL, ROOT

PAGE = (ROOT / "docs/bpftool.md").read_text()


def test_every_command_of_the_cookbook_shows_what_it_says(switch):
    sender, listener = switch.hosts("sender", "listener")
    agent = switch.run({"unregistered": "drop", "ports": [
        {"match": "listener", "receive": [{"deny": {"group": "239.9.0.0/16"}}]}]})
    for group in ("239.1.1.1", "ff15::1"):
        listener.join(group)
        sender.expect(group, [listener])
    sender.check("239.1.1.2", [])
    assert agent.filtering(IPV4) and agent.filtering(IPV6)

    expected = [
        r'"group": \[239,1,1,1',
        r"0\.0\.0\.0 239\.1\.1\.1 \[4,0,0,0\]",
        r'"group": "?0xff150000000000000000000000000001',
        r"0 br0\n1 sender\n2 listener",
        rf'"key": {switch.namespace.ifindex("listener")},\s+"value": 2',
        r'"filtering":1,"reports":"REPORTS_TO_POSSIBLE_ROUTERS"',
        re.escape(sender.address(IPV4)) + r" 239\.1\.1\.2 [1-9]\d* packets",
        r'"no_listener":[1-9]',
        r'"group":\[239,9,0,0\],"line":[1-9]',
        r'"layout":\d+,"agent_until":[1-9]',
        r"ringbuf\s+name events",
        rf'{switch.namespace.ifindex("listener")}_(ingress|filters)',
    ]
    commands = re.findall(r"```sh\n(.*?)```", PAGE, re.S)
    assert len(commands) == len(expected)
    tools = Path(shutil.which(BPFTOOL)).parent
    for command, pattern in zip(commands, expected):
        script = f"set -o pipefail; PATH={tools}:$PATH; cd {agent.pins}; {command}"
        assert re.search(pattern, switch.namespace.run(["bash", "-c", script]).stdout), command
    for pin in agent.pins.iterdir():
        assert re.search(rf"`{pin.name}/?`", PAGE), f"the page leaves out {pin.name}"
