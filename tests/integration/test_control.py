# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The control socket: finding it, who may use it, clients that misbehave, and odd names."""

import contextlib
import json
import os
import shutil
import socket
import stat
from pathlib import Path

from harness import BINARY, IPV4, Agent, wait_equal, wait_for


def connect(lab, agent, request=b""):
    connection = lab.own(socket.socket(socket.AF_UNIX))
    connection.connect(str(agent.run_dir / "br0.sock"))
    connection.settimeout(60)
    with contextlib.suppress(ConnectionError):
        connection.sendall(request)
    return connection


def answer(connection):
    """The lines up to the closing one."""
    lines = []
    for line in connection.makefile(errors="strict"):
        lines.append(line)
        if line.startswith("end "):
            break
    return lines


def resident_bytes(agent):
    pages = Path(f"/proc/{agent.process.pid}/statm").read_text().split()[1]
    return int(pages) * os.sysconf("SC_PAGE_SIZE")


def many_members(count):
    return {"ports": [{"match": "tap*",
                       "static": [{"group": IPV4.group(number)} for number in range(count)]}]}


def test_the_only_live_agent_is_found_also_on_a_long_path(lab, switch):
    switch.ip("link add name br1 type bridge")
    first, second = switch.agent(), Agent(lab, switch.namespace, "br1")
    first.run_dir = second.run_dir = lab.directory / ("long" * 40)

    def status():
        return switch.namespace.run([BINARY, "--run-dir", first.run_dir, "-j", "show", "status"],
                                    check=False)

    first.start()
    second.start()
    both = status()
    assert both.returncode == 64 and all(word in both.stderr for word in ("-i", "br0", "br1"))
    first.kill()
    assert (first.run_dir / "br0.sock").exists()
    assert json.loads(status().stdout)["interface"] == "br1"
    second.stop()
    assert not (second.run_dir / "br1.sock").exists()
    assert status().returncode == 69


def test_only_the_owner_is_served(lab, switch):
    agent = switch.agent().start()
    path = agent.run_dir / "br0.sock"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    for directory in (lab.directory, agent.directory, agent.run_dir):
        directory.chmod(0o755)
    stranger = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups",
                shutil.copy(BINARY, lab.directory), "join", IPV4.group(),
                "--run-dir", agent.run_dir]
    for mode, words in ((0o600, "permission denied"), (0o666, "only root and the agent's own")):
        path.chmod(mode)
        result = switch.namespace.run(stranger, check=False)
        assert result.returncode == 77 and words in result.stderr
    assert agent.show("upstream") == []


def test_bad_requests_get_an_error(lab, switch):
    agent = switch.agent().start()
    for request in (b"\n", b"\xff\0\x1b\n", b"[" * 100000 + b"\n", b"x" * 300000):
        greeting, ending = answer(connect(lab, agent, request))
        assert ending.startswith("end 65 the request is") and ending.isascii()
    assert agent.status()["interface"] == "br0"


def test_idle_and_stalled_clients_hold_up_nobody(lab, switch):
    sender, listener = switch.hosts("sender", "listener")
    taps = switch.taps(20)
    agent = switch.run(many_members(1500))
    lab.hosts[:] = [sender, listener]
    before = resident_bytes(agent)
    listing = b'{"command":"groups"}\n'
    for _ in range(30):
        connect(lab, agent, listing).close()
        connect(lab, agent, listing[:9])
        connect(lab, agent)
        connect(lab, agent, listing)
    group = IPV4.group(5000)
    listener.join(group)
    sender.expect(group, [listener])
    rows = agent.groups()
    assert len({(row["port"], row["group"]) for row in rows}) == len(rows) == 1500 * len(taps) + 1
    # Each stalled client has asked for about 6 MB.
    assert resident_bytes(agent) - before < 30 << 20


def test_a_slow_reader_gets_each_lasting_group_once(lab, switch):
    switch.taps(10)
    agent = switch.run(many_members(1000))
    slow = connect(lab, agent, b'{"command":"groups"}\n')
    wait_for(lambda: b'"group"' in slow.recv(200, socket.MSG_PEEK), "the list to begin")
    agent.reload(many_members(5000))
    *rows, ending = answer(slow)[2:]
    keys = [(row["port"], row["group"]) for row in (json.loads(line[4:]) for line in rows)]
    lasting = {IPV4.group(number) for number in range(1000)}
    assert ending == "end 0 \n" and len(set(keys)) == len(keys)
    assert sum(group in lasting for _, group in keys) == 10 * 1000


def test_upstream_is_streamed_like_the_other_lists(lab, switch):
    groups = [IPV4.group(number) for number in range(8000)]
    agent = switch.run({"joins": groups})
    slow, outrun = (connect(lab, agent, b'{"command":"upstream"}\n') for _ in range(2))
    for connection in (slow, outrun):
        wait_for(lambda: b'"group"' in connection.recv(200, socket.MSG_PEEK), "the list to begin")
    assert sorted(json.loads(line[4:])["group"] for line in answer(slow)[2:-1]) == sorted(groups)
    agent.reload({})
    *rows, ending = answer(outrun)[2:]
    assert ending == "end 0 \n" and len(rows) < len(groups)


def test_monitors_are_limited_and_told_what_they_missed(lab, switch):
    tap, = switch.taps(1)
    agent = switch.run()
    monitors = [connect(lab, agent, b'{"command":"monitor"}\n') for _ in range(16)]
    for monitor in monitors:
        wait_for(lambda: b"row " in monitor.recv(100, socket.MSG_PEEK), "a monitor to start")
    refused = agent.cli("monitor", check=False)
    assert refused.returncode == 75 and "16 monitors" in refused.stderr
    for monitor in monitors[1:]:
        monitor.close()
    total = 10000
    for first in range(0, total, 100):
        tap.report(*[bytes([4, 0, 0, 0, 239, 1]) + number.to_bytes(2, "big")
                     if number > first else (4, IPV4.group(number))
                     for number in range(first, first + 100)])
    wait_equal(lambda: agent.status()["table"]["memberships"], total)
    joins = 0
    for line in monitors[0].makefile():
        event = json.loads(line[4:]) if line.startswith("row ") else {}
        joins += event.get("event") == "join"
        if event.get("event") == "lost":
            break
    assert 0 < joins == total - event["count"]


def test_odd_names_stay_plain_text(lab):
    # The name, as JSON has it, and as a table has it.
    names = [('q"uo\\te', 'q"uo\\te', 'q"uo\\te'), ("-dash", "-dash", "-dash"),
             ("e\x1b[2J\x01", "e\x1b[2J\x01", "e\\x1b[2J\\x01"), ("b\udcff", "b\\xff", "b\\xff"),
             ("b\\xff", "b\\x5cxff", "b\\x5cxff"), ("$(é)", "$(é)", "$(é)")]
    switch = lab.switch()
    for number, (name, _, _) in enumerate(names):
        switch.namespace.run(["ip", "link", "add", "name", name, "up", "master", "br0", "type",
                              "veth", "peer", "name", f"peer{number}"])
        switch.ip(f"link set dev peer{number} up")
    agent = switch.run({"ports": [{"match": "*", "static": [{"group": IPV4.group()}]}],
                        "metrics": {"listen": "127.0.0.1:9776"}})
    for what in ("ports", "groups", "counters"):
        wait_equal(lambda: {row["port"] for row in agent.show(what)},
                   {"br0", *(in_json for _, in_json, _ in names)})
        assert ({line.split()[0] for line in agent.cli("show", what).stdout.splitlines() if line}
                == {"PORT", "br0", *(in_table for _, _, in_table in names)})
    for name, in_json, in_table in names:
        # One real name is how another is shown, and the shown form wins.
        for spelling in {in_table, in_table if name == "b\\xff" else name}:
            assert agent.json("show", "ports", f"--port={spelling}")[0]["port"] == in_json
    explanation = agent.cli("explain", IPV4.source(), IPV4.group(), names[2][0]).stdout
    page = agent.metrics()
    for text in (explanation, agent.cli("show", "status").stdout, agent.log(), page):
        assert text.replace("\n", "").isprintable()
    switch.namespace.run("promtool check metrics", stdin=page)
    assert len({line for line in page.splitlines() if line.startswith("mcsnoop_port_info")}) == 7
    assert 'port="q\\"uo\\\\te"' in page
