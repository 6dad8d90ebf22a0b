# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The Prometheus endpoint, and the alert rules that read it."""

import contextlib
import re
import subprocess

import pytest

from harness import IPV4, messages, wait_equal
from harness.agent import ROOT

ALERTS = ROOT / "config/prometheus/alerts.yml"


def listening(address):
    return {"metrics": {"listen": address}}


def samples(page):
    return dict(line.rsplit(" ", 1) for line in page.splitlines() if not line.startswith("#"))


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


def test_a_reload_moves_the_endpoint_or_leaves_it(lab, switch):
    agent = switch.run(listening("127.0.0.1:9776"))
    taken = lab.own(switch.namespace.socket())
    taken.bind(("127.0.0.2", 9776))
    refused = agent.reload(listening("0.0.0.0:9776"), check=False)
    assert "Address already in use" in refused.stderr
    assert "mcsnoop_info" in agent.metrics()
    taken.close()
    agent.reload(listening("0.0.0.0:9776"))
    assert "mcsnoop_info" in agent.metrics("127.0.0.2")
    agent.reload({})
    with pytest.raises(ConnectionRefusedError):
        agent.metrics()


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


def test_the_alerts_fire_when_they_should():
    result = subprocess.run(["promtool", "test", "rules", "alerts_test.yml"], capture_output=True,
                            text=True, cwd=ROOT / "tests/integration")
    assert result.returncode == 0, result.stdout + result.stderr
