# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The routed proxy, judged by what the provider hears and by what the hosts receive."""

import signal
import socket
from types import SimpleNamespace

import pytest

from harness import FAMILIES, IPV4, IPV6, frames, messages, together, wait_equal, wait_for
from harness.home import BURST, Home, channel, ssm_channel
from harness.host import Membership
from harness.messages import ALLOW, BLOCK, IS_EX, TO_EX, TO_IN
from harness.tap import Tun

SSDP = {IPV4: "239.255.255.250", IPV6: "ff05::c"}


@pytest.fixture
def home(lab):
    return Home(lab)


def records(host, family, group, **fields):
    return [(kind, set(sources)) for report in host.heard(family, "report", group, **fields)
            for kind, about, sources in report.records if about == group]


def await_record(host, family, group, kind, sources=(), **fields):
    __tracebackhide__ = True
    wait_for(lambda: (kind, set(sources)) in records(host, family, group, **fields),
             f"record {kind} {sources} for {group}")


def with_ttl(source, group, ttl):
    def build(payload):
        packet = bytearray(frames.udp(source, group, payload))
        packet[8 if "." in group else 7] = ttl
        if "." in group:
            packet[10:12] = frames.checksum(bytes(packet[:10] + packet[12:20]))
        return bytes(packet)
    return build


def listen(host, group):
    """A socket that gets only what the kernel finds sound."""
    receiver = host.join(group).socket
    receiver.bind(("", frames.UDP_PORT))
    receiver.settimeout(20)
    return receiver


def test_joins_go_up_merged_and_streams_come_down_to_their_listeners(home, family):
    first, second, _ = home.switch.hosts("first", "second", "idle")
    provider, group, ssm = home.provider, channel(family), ssm_channel(family)
    one, two, three = (family.source(number) for number in (1, 2, 3))
    agent = home.run()
    receiver = listen(first, group)
    await_record(provider, family, group, TO_EX, source=family.on_link(5))
    burst = home.burst(provider, group, one)
    burst.assert_reached([first])
    own_mac = bytes.fromhex(home.namespace.link("br0")["address"].replace(":", ""))
    assert burst.frames(first)[0].data == frames.around(
        with_ttl(one, group, 7)(burst.payload(0)), own_mac)
    assert receiver.recv(100) == burst.payload(0)

    leaving = first.join(ssm, include=[one])
    await_record(provider, family, ssm, ALLOW, [one])
    second.join(ssm, include=[two])
    home.expect(provider, ssm, [second], two)
    home.expect(provider, ssm, [first], one)
    home.expect(provider, ssm, [], three)
    provider.send(messages.query(family.on_link(1), response=0.1))
    await_record(provider, family, ssm, messages.IS_IN, [one, two])
    leaving.leave()
    await_record(provider, family, ssm, BLOCK, [one])
    home.expect(provider, ssm, [], one)

    assert not provider.heard(family, "query")
    agent.stop()
    assert (TO_IN, set()) in records(provider, family, group)
    assert (BLOCK, {two}) in records(provider, family, ssm)


def test_the_defaults_keep_each_network_to_itself(home, family):
    host, = home.switch.hosts("host")
    provider, group = home.provider, channel(family)
    agent = home.run(home.policy({"groups": ["239.0.0.0/8", "ff00::/8"]}))
    for joined in SSDP[family], family.mdns, group:
        host.join(joined)
    provider.join(channel(family, 2))
    await_record(provider, family, group, TO_EX)
    assert not home.await_joined(SSDP[family])["reported"]
    assert not provider.heard(family, "report", SSDP[family])
    home.expect(provider, group, [host])
    for kept_out in SSDP[family], family.mdns, channel(family, 3):
        home.expect(provider, kept_out, [])
    home.expect(provider, group, [], "169.254.0.1" if family is IPV4 else "fe80::9")
    home.expect(provider, group, [], build=with_ttl(family.source(1), group, 1))
    home.expect(provider, group, [host], build=with_ttl(family.source(1), group, 2))
    assert "ttl_expired" in home.findings()
    home.expect(host, channel(family, 2), [])
    assert not agent.groups(interface="wan0", port="wan0")
    assert agent.on("wan0").counter("upstream_report") > 0


@pytest.mark.parametrize("hook", ["tc", "xdp"])
def test_a_lan_stream_reaches_other_downstreams_and_with_send_the_provider(home, hook):
    sender, neighbour = home.switch.hosts("sender", "neighbour")
    guest = home.link("lan1")
    policy = {"downstream": ["br0", "lan1"], "unregistered": "drop", "datapath": {"hook": hook}}
    agent = home.run(home.policy(**policy))
    for family in FAMILIES:
        group = channel(family)
        home.expect(sender, group, [])
        guest.join(group)
        home.expect(sender, group, [guest])
        neighbour.join(group)
        home.expect(sender, group, [guest, neighbour])
        home.stream(sender, group).send(1500).finish().assert_reached([guest, neighbour])
        home.expect(guest, group, [neighbour])
    agent.reload(home.policy({"send": True}, **policy))
    for family in FAMILIES:
        home.expect(sender, channel(family, 2), [home.provider])
        home.expect(sender, SSDP[family], [])


def test_it_forwards_only_where_it_is_the_querier_and_rules_allow(home):
    host, denied = home.switch.hosts("host", "denied")
    guest, group = home.link("lan1"), channel(IPV4)
    rule = {"match": "denied", "receive": [{"deny": {"source": IPV4.source(1)}}]}
    home.run(home.policy(downstream=["br0", "lan1"], ports=[rule]))
    for listener in host, denied, guest:
        listener.join(group)
    home.expect(home.provider, group, [host, denied, guest], IPV4.source(2))
    home.expect(home.provider, group, [host, guest], IPV4.source(1))
    guest.querier(IPV4)
    home.expect(home.provider, group, [host], IPV4.source(1))
    assert home.findings()["not_querier"]["interface"] == "lan1"


def test_each_group_comes_from_its_own_upstream_and_listed_sources(home, family):
    host, = home.switch.hosts("host")
    other, special, usual = home.link("wan1"), channel(family, 1), channel(family, 2)
    good, bad = family.source(1), family.source(2)
    entries = [{"interface": "wan1", "groups": [special]},
               {"interface": "wan0", "sources": [good], "own-subnet": True}]
    agent = home.run(home.policy(entries))
    host.join(special)
    host.join(usual)
    await_record(other, family, special, TO_EX)
    await_record(home.provider, family, usual, TO_EX)
    assert not records(other, family, usual) and not records(home.provider, family, special)
    assert "not_arriving" in home.findings()
    home.expect(other, special, [host])
    home.expect(home.provider, special, [], good)
    home.expect(home.provider, usual, [], bad)

    line = f"- {bad}/{family.bits}"
    assert home.findings()["source_refused"]["remedy"].endswith(line)
    assert line in agent.cli("explain", "any", usual, "host").stdout
    explanation = agent.json("explain", bad, usual, "host")
    assert not explanation["delivered"]
    assert explanation["route"].items() >= {"joined": True, "reported": True, "arriving": True,
                                            "cause": "source_refused"}.items()
    shown = agent.cli("show", "proxy").stdout
    assert line in shown and "netfilter's forward chain" in shown
    home.expect(home.provider, usual, [host], good)
    home.expect(home.provider, usual, [host] if family is IPV4 else [])  # its own subnet

    agent.reload(home.policy())
    await_record(other, family, special, TO_IN)
    await_record(home.provider, family, special, TO_EX)
    home.expect(home.provider, usual, [host], bad)
    assert agent.json("explain", bad, usual, "host")["delivered"]


def test_fragments_pass_and_what_is_too_large_is_counted(home, family):
    host, = home.switch.hosts("host")
    narrow, group = home.link("lan1", mtu=1300), channel(family)
    agent = home.run(home.policy(downstream=["br0", "lan1"]))
    receiver = listen(host, group)
    narrow.join(group)
    home.expect(home.provider, group, [host, narrow])
    home.burst(home.provider, group, size=1400).assert_reached([host])
    assert agent.on("lan1").counter("too_big") == BURST
    assert "MTU of 1300" in home.findings()["too_big"]["text"]

    far = home.provider.namespace
    far.ip("route add 224.0.0.0/4 dev eth0")
    receiver.setblocking(False)
    with pytest.raises(BlockingIOError):
        while receiver.recv(1):
            pass
    receiver.settimeout(20)
    with far.socket(family.af, socket.SOCK_DGRAM) as sender:
        sender.setsockopt(*((socket.IPPROTO_IP, socket.IP_MULTICAST_TTL) if family is IPV4
                            else (socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS)), 4)
        sender.sendto(b"x" * 5000, (group, frames.UDP_PORT))
    assert receiver.recv(6000) == b"x" * 5000


def test_the_uplink_may_be_missing_return_and_change_its_address(home):
    host, = home.switch.hosts("host")
    group = channel(IPV4)
    home.run(home.policy({"interface": "wan1"}), names=["br0"])
    host.join(group)
    assert not home.await_joined(group)["reported"]
    provider = home.link("wan1")
    provider.await_heard(IPV4, "report", group, source=IPV4.host(5))
    home.expect(provider, group, [host])
    provider.send(messages.query(IPV4.on_link(1), version=2, response=0.1))
    provider.await_heard(IPV4, "report", group, version=2)
    assert not home.findings().keys() & {"older_querier", "no_querier"}

    home.namespace.ip("link del wan1")
    wait_for(lambda: home.shown("interfaces", interface="wan1", state="missing"), "it to go")
    provider = home.link("wan1")
    provider.await_heard(IPV4, "report", group, source=IPV4.host(5), version=2)
    home.expect(provider, group, [host])
    home.namespace.ip("address flush dev wan1", f"address add {IPV4.host(6)}/16 dev wan1")
    provider.await_heard(IPV4, "report", group, source=IPV4.host(6))


def test_tunnels_serve_on_both_sides_and_local_sockets_go_on(home, lab, family):
    host, = home.switch.hosts("host")
    uplink, remote, group = Tun(lab, home.namespace), Tun(lab, home.namespace), channel(family)
    for tunnel in uplink, remote:
        home.address(tunnel.name)
    agent = home.run(home.policy({"interface": uplink.name}, ["br0", remote.name],
                                 watch=[{"group": group}]))
    remote.await_heard(family, "query", source=family.on_link(5))
    remote.report((TO_EX, group))
    await_record(uplink, family, group, TO_EX)
    home.expect(uplink, group, [remote])
    receivers = [listen(host, group), join_locally(home, uplink.name, group)]
    home.expect(uplink, group, [remote, host])
    assert all(receiver.recv(100).startswith(b"mcsnoop-stream") for receiver in receivers)
    wait_for(lambda: agent.show("streams", interface=uplink.name, udp_port=frames.UDP_PORT),
             "the stream to be watched")
    home.expect(host, group, [remote])
    uplink.send(messages.query(family.on_link(1), response=0.1))
    await_record(uplink, family, group, IS_EX)


def join_locally(home, interface, group):
    router = SimpleNamespace(lab=home.lab, namespace=home.namespace, interface=interface)
    router.join = lambda joined: Membership(router, joined, (), ())
    return listen(router, group)


def test_a_local_socket_shares_the_stream_and_its_leave_ends_nothing(home, family):
    host, = home.switch.hosts("host")
    group = channel(family)
    agent = home.run()
    home.provider.querier(family)
    host.join(group)
    await_record(home.provider, family, group, TO_EX)
    receiver = join_locally(home, "wan0", group)
    wait_for(lambda: agent.groups(interface="wan0", group=group), "the local join")
    burst = home.burst(home.provider, group, family.source(1))
    burst.assert_reached([host])
    assert receiver.recv(100) == burst.payload(0)
    receiver.close()
    wait_for(lambda: not agent.groups(interface="wan0", group=group), "the local leave")
    assert (TO_IN, set()) not in records(home.provider, family, group)


def test_ten_thousand_groups_are_reported_and_left(home):
    host, = home.switch.hosts("host")
    groups = [channel(IPV4, number) for number in range(1, 10001)]
    agent = home.run()

    def reported(wanted):
        return {group for report in home.provider.heard(IPV4, "report")
                for kind, group, _ in report.records if kind == wanted}

    for first in range(0, len(groups), 125):
        host.report(*[(TO_EX, group) for group in groups[first:first + 125]])
    wait_equal(lambda: reported(TO_EX), set(groups))
    home.expect(home.provider, groups[-1], [host])
    assert len(home.shown("groups", reported=True)) == len(groups)
    agent.stop()
    wait_equal(lambda: reported(TO_IN), set(groups))


def test_reload_and_restart_lose_no_packet(home):
    host, sender = home.switch.hosts("host", "sender")
    guest, down, across = home.link("xlan"), channel(IPV4), channel(IPV6)
    policy = home.policy({"own-subnet": True}, ["br0", "xlan"])
    agent = home.run(policy)
    host.join(down)
    guest.join(down)
    guest.join(across)
    home.expect(home.provider, down, [host, guest])
    home.expect(sender, across, [guest])
    with together([home.stream(home.provider, down, interval=0.001),
                   home.stream(sender, across, interval=0.001)]) as streams:
        agent.reload({**policy, "unregistered": "drop"})
        for number in signal.SIGUSR2, signal.SIGKILL:
            agent.stop(number)
            home.start()
            streams[0].advance()
    streams[0].assert_reached([host, guest])
    streams[1].assert_reached([guest])
    assert (TO_IN, set()) not in records(home.provider, IPV4, down)


def test_a_reload_adds_and_removes_the_proxy(home):
    host, = home.switch.hosts("host")
    group = channel(IPV4)
    agent = home.run({"unregistered": "routers"}, names=["br0"])
    host.join(group)
    agent.reload(home.policy())
    home.expect(home.provider, group, [host])
    await_record(home.provider, IPV4, group, TO_EX)
    agent.reload({})
    await_record(home.provider, IPV4, group, TO_IN)
    home.expect(home.provider, group, [])
    assert [row["interface"] for row in agent.show("bridges")] == ["br0"]


@pytest.mark.slow
def test_a_dead_agent_lets_in_only_what_was_joined(home):
    host, idle = home.switch.hosts("host", "idle")
    joined, other = channel(IPV4, 1), channel(IPV4, 2)
    agent = home.run()
    host.join(joined)
    home.expect(home.provider, joined, [host])
    agent.kill()
    home.expect(host, other, [idle])  # the bridge has begun to flood
    home.expect(home.provider, other, [])
    home.burst(home.provider, joined).assert_complete(host)
