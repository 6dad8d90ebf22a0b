# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The Prometheus endpoint, and the alert rules that read it."""

import contextlib
import re
import socket
import subprocess

import pytest

from harness import IPV4, messages, wait_equal, wait_for
from harness.agent import ROOT

ALERTS = ROOT / "config/prometheus/alerts.yml"


def listening(address):
    return {"metrics": {"listen": address}}


def samples(page):
    return dict(line.rsplit(" ", 1) for line in page.splitlines() if not line.startswith("#"))


def is_served(agent, address):
    with contextlib.suppress(ConnectionError):
        return "mcsnoop_info" in agent.metrics(address)


def connect(lab, agent, request=b""):
    connection = lab.own(agent.namespace.socket())
    connection.settimeout(60)
    connection.connect(("127.0.0.1", 9776))
    with contextlib.suppress(ConnectionError):
        connection.sendall(request)
    return connection


def test_metrics_follow_the_agent_and_pass_promtool(switch):
    tv = switch.host("tv")
    agent = switch.run(listening("127.0.0.1:9776"))
    tv.report((messages.ALLOW, IPV4.group(), [IPV4.source()]), (messages.TO_EX, IPV4.ssm_group()))
    expected = {
        'mcsnoop_memberships{interface="br0"}': "1",
        'mcsnoop_table_entries{interface="br0"}': "2",
        'mcsnoop_filtering{interface="br0",vlan="0",family="ipv6"}': "1",
        'mcsnoop_querier_self{interface="br0",vlan="0",family="ipv4"}': "1",
        'mcsnoop_port_groups{interface="br0",port="tv"}': "1",
        'mcsnoop_discards_total{interface="br0",port="tv",reason="ssm_any_source"}': "1",
        'mcsnoop_discards_total{interface="br0",port="tv",reason="ring_full"}': "0",
    }
    wait_equal(lambda: {key: value for key, value in samples(agent.metrics()).items()
                        if key in expected}, expected)
    page = agent.metrics()
    switch.namespace.run("promtool check metrics", stdin=page)
    assert IPV4.group() not in page
    names = set(re.findall(r"^# TYPE (\w+)", page, re.M))
    assert set(re.findall(r"mcsnoop_\w+", (ROOT / "docs/metrics.md").read_text())) == names
    assert set(re.findall(r"mcsnoop_\w+", ALERTS.read_text())) <= names


def test_a_reload_moves_the_endpoint_as_soon_as_it_can(lab, switch):
    agent = switch.run(listening("127.0.0.1:9776"))
    taken = lab.own(switch.namespace.socket())
    taken.bind(("127.0.0.2", 9776))
    assert "Address already in use" in agent.reload(listening("0.0.0.0:9776")).stderr
    wait_for(lambda: is_served(agent, "127.0.0.1"), "the old address")
    taken.close()
    wait_for(lambda: is_served(agent, "127.0.0.2"), "the new address")
    agent.reload({})
    with pytest.raises(ConnectionRefusedError):
        agent.metrics()


@pytest.mark.parametrize("busy", [True, False], ids=["busy", "not up"])
def test_an_address_that_cannot_be_had_costs_only_the_metrics(lab, switch, busy):
    sender, listener, denied = switch.hosts("sender", "listener", "denied")
    address = "127.0.0.1" if busy else "192.0.2.1"
    taken = lab.own(switch.namespace.socket())
    taken.bind(("127.0.0.1", 9776))
    policy = listening(f"{address}:9776")
    agent = switch.run(policy)
    for host in (listener, denied):
        host.join(IPV4.group())
    sender.expect(IPV4.group(), [listener, denied])
    policy["ports"] = [{"match": "denied", "receive": [{"deny": "any"}]}]
    assert "warning: cannot serve metrics" in agent.reload(policy).stderr
    sender.check(IPV4.group(), [listener])
    assert address in agent.status()["metrics_error"]
    assert "cannot serve metrics" in agent.cli("show", "status").stdout

    taken.close()
    switch.ip("address add 192.0.2.1/32 dev lo")
    wait_for(lambda: is_served(agent, address), "the metrics")
    assert agent.status()["metrics_error"] is None
    assert agent.log().count("cannot serve metrics") == 1


def test_idle_and_bad_clients_do_not_lock_a_scraper_out(lab, switch):
    agent = switch.run(listening("127.0.0.1:9776"))
    for request, status in ((b"GET / HTTP/1.0\r\n\r\n", b"404"), (b"\xff\0\r\n\r\n", b"400"),
                            (b"POST /metrics HTTP/1.0\r\nContent-Length: 0\r\n\r\n", b"501"),
                            (b"GET /metrics HTTP/1.0\r\nX: " + b"x" * 9000, b"400")):
        assert connect(lab, agent, request).recv(100).split()[1] == status
    endless = connect(lab, agent, b"GET /metrics HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"
                      + b"0" * 50000)
    with contextlib.suppress(ConnectionError):
        assert endless.recv(100) == b""
    for _ in range(100):
        connect(lab, agent, b"GET /met")
    assert "mcsnoop_info" in agent.metrics()

    def open_connections():
        return len(switch.namespace.run("ss -Htn state established sport = :9776")
                   .stdout.splitlines())

    assert open_connections() <= 16


def test_a_long_page_is_streamed_to_each_scraper_at_its_own_pace(lab, switch):
    switch.taps(150)
    switch.namespace.sysctl({"ipv4/tcp_wmem": "4096 4096 4096", "ipv4/tcp_rmem": "4096 4096 4096"})
    agent = switch.run(listening("127.0.0.1:9776"))
    request = b"GET /metrics HTTP/1.0\r\n\r\n"
    slow, quitter, cut = (connect(lab, agent, request) for _ in range(3))
    for connection in (slow, quitter, cut):
        wait_for(lambda: b"# HELP" in connection.recv(1000, socket.MSG_PEEK), "the page to begin")
    quitter.close()
    switch.host("late")
    agent.await_port("late")
    # The end of the page is made only now, so it has a port that came after the request.
    assert 'mcsnoop_discards_total{interface="br0",port="late"' in slow.makefile().read()
    agent.reload(listening("127.0.0.2:9776"))
    assert "mcsnoop_discards_total" not in cut.makefile().read()
    page = agent.metrics("127.0.0.2")
    switch.namespace.run("promtool check metrics", stdin=page)
    assert page.count("\nmcsnoop_port_info{") == 152


def test_the_alerts_fire_when_they_should():
    result = subprocess.run(["promtool", "test", "rules", "alerts_test.yml"], capture_output=True,
                            text=True, cwd=ROOT / "tests/integration")
    assert result.returncode == 0, result.stdout + result.stderr
