# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""FRR's pimd routes a source-specific stream to hosts behind the switch."""

import pytest

from harness import IPV4, Host, wait_equal, wait_for
from harness.frr import Frr
from harness.messages import IS_IN

pytestmark = pytest.mark.needs("multicast routing", "frr")

SOURCE, GROUP = IPV4.source(1), IPV4.ssm_group(1)
PIMD_CONFIGURATION = """
interface upstream
 ip pim
interface eth0
 ip pim
 ip igmp
 ip igmp query-max-response-time 10
 ip igmp query-interval 4
"""


def start_router(lab, router):
    """Returns a host on the router's other side."""
    far = lab.namespace()
    lab.veth(router.namespace, "upstream", far, "eth0")
    router.namespace.ip(f"address add {IPV4.source(254)}/24 dev upstream",
                        "link set dev upstream up", "link set dev lo up")
    source = Host(lab, "source", far)
    Frr(lab, router.namespace, pimd=PIMD_CONFIGURATION)
    return source


def is_routed(router):
    return any(route["dst"] == GROUP and {"oif": "eth0"} in route.get("multipath", [])
               for route in router.namespace.json("ip -json mroute show"))


@pytest.mark.parametrize("proxy", [False, True], ids=["passing reports on", "proxy reporting"])
def test_pimd_routes_a_stream_for_as_long_as_it_is_wanted(lab, switch, proxy):
    router, first, second, _ = switch.hosts("router", "first", "second", "idle")
    if proxy:
        # pimd 8.4 ignores reports from outside its subnets, even those from 0.0.0.0.
        switch.ip(f"address add {IPV4.host(2)}/16 dev {switch.name}")
    agent = switch.agent({"querier": {"mode": "off"}, "proxy-reporting": proxy}).start()
    source = start_router(lab, router)
    agent.await_filtering(IPV4)
    assert agent.querier(IPV4)["address"] == router.address(IPV4)
    assert agent.routers(IPV4) == {"router"}
    lab.hosts.remove(router)

    def expect(hosts):
        source.expect(GROUP, hosts, SOURCE, unreachable=lab.hosts)

    memberships = [host.join(GROUP, include=[SOURCE]) for host in (first, second)]
    expect([first, second])
    assert is_routed(router)

    # The router's next query is answered.
    router.forget()
    wait_for(lambda: any(kind == IS_IN for report in router.heard(IPV4, "report", GROUP)
                         for kind, _, _ in report.records), "an answer to the router's query")
    from_hosts = {report.mac in (first.mac, second.mac)
                  for report in router.heard(IPV4, "report", GROUP)}
    assert from_hosts == {not proxy}

    with source.stream(GROUP, SOURCE, unreachable=lab.hosts, interval=0.02) as stream:
        memberships[0].leave()
        wait_for(lambda: not agent.groups(port="first", group=GROUP), "the first host's leave")
    wait_equal(lambda: sorted(stream.received(second)), list(range(stream.sent)))
    expect([second])
    memberships[1].leave()
    wait_for(lambda: not is_routed(router), "the router to prune the stream")
