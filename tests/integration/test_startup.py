# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Starting, failing to start, and leaving the machine as it was."""

import signal

import pytest

from harness import Agent, BINARY, IPV4, programs, wait_equal


def assert_untouched(switch, agent, *ports):
    assert switch.settings()["mcast_snooping"] == 1
    assert switch.settings()["mcast_querier_intvl"] > 0
    assert not agent.pins.exists()
    for device in (switch.name, *ports):
        assert programs.count_attached(switch.namespace, str(device)) == 0


def assert_refused(agent, code, *words, prefix=()):
    result = agent.namespace.run([*prefix, *agent.command()], check=False)
    assert result.returncode == code, result.stderr
    assert len(result.stderr.splitlines()) == 1, result.stderr
    for word in words:
        assert word in result.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda n: n.name)
def test_stopping_restores_the_bridge(switch, number):
    sender, idle = switch.hosts("sender", "idle")
    agent = switch.run()
    assert switch.settings()["mcast_querier_intvl"] == 0
    assert programs.count_attached(switch.namespace, "idle") == 2
    agent.stop(number)
    assert_untouched(switch, agent, sender, idle)
    assert agent.cli("show", "status", check=False).returncode == 69
    sender.check(IPV4.group(), [idle])


def test_snooping_that_was_off_stays_off(lab):
    switch = lab.switch("mcast_snooping 0")
    switch.agent().start().stop()
    assert switch.settings()["mcast_snooping"] == 0


def test_no_such_interface(lab, switch):
    assert_refused(Agent(lab, switch.namespace, "br7"), 69, "br7")


def test_a_port_names_its_bridge(lab, switch):
    host = switch.host("host")
    agent = Agent(lab, switch.namespace, "host")
    assert_refused(agent, 64, "br0")
    assert_untouched(switch, agent, host)


@pytest.mark.parametrize("dropped, named", [("-net_admin", "CAP_NET_ADMIN"),
                                            ("-net_raw", "CAP_NET_RAW"),
                                            ("-bpf,-sys_admin", "CAP_BPF")])
def test_a_missing_capability_is_named(switch, dropped, named):
    host, agent = switch.host("host"), switch.agent()
    assert_refused(agent, 77, named, prefix=["setpriv", "--bounding-set", dropped])
    assert_untouched(switch, agent, host)


def test_a_kernel_that_is_too_old(switch):
    host, agent = switch.host("host"), switch.agent()
    assert_refused(agent, 69, "6.1", prefix=["setarch", "--uname-2.6"])
    assert_untouched(switch, agent, host)


def test_a_bad_or_missing_policy(switch):
    host, agent = switch.host("host"), switch.agent("unregistered: sometimes\n")
    assert_refused(agent, 78, "policy.yaml:1:", "routers")
    agent.policy_path.unlink()
    result = switch.namespace.run(agent.command(), check=False)
    assert result.returncode == 66 and "policy.yaml" in result.stderr
    assert_untouched(switch, agent, host)


def test_a_second_agent_leaves_the_first_alone(lab, switch):
    sender, listener, _ = switch.hosts("sender", "listener", "idle")
    agent = switch.run()
    assert_refused(agent, 75, "br0")
    assert agent.detach(check=False).returncode == 75
    listener.join(IPV4.group())
    sender.expect(IPV4.group(), [listener])
    assert agent.status()["pid"] == agent.process.pid


def test_a_start_that_fails_halfway_leaves_nothing(lab, switch):
    hosts = switch.hosts("first", "second", "third")
    agent = switch.agent()
    # In the way of a pin that is made after every port has been attached.
    (agent.pins / "flows").mkdir(parents=True)
    result = switch.namespace.run(agent.command(), check=False)
    assert result.returncode == 71 and "cannot pin" in result.stderr
    assert_untouched(switch, agent, *hosts)


@pytest.mark.slow
def test_running_out_of_descriptors_at_any_point_leaves_nothing(switch):
    hosts, agent = switch.hosts("first", "second"), switch.agent()
    for limit in range(6, 60):
        agent.spawn(prefix=["prlimit", f"--nofile={limit}"])
        if agent.await_outcome():
            break
        assert_untouched(switch, agent, *hosts)
    assert limit > 10


def test_a_missing_bpffs_is_mounted(switch):
    sender, _ = switch.hosts("sender", "idle")
    agent = switch.agent()
    agent.command = lambda: [BINARY, "run", "br0", "-c", agent.policy_path,
                             "--run-dir", agent.run_dir]
    # A new sysfs has nothing mounted below it.
    agent.start(prefix=["unshare", "--mount", "sh", "-c",
                        'mount -t sysfs sysfs /sys && exec "$@"', "sh"]).await_filtering()
    sender.check(IPV4.group(), [])
    switch.namespace.run(f"test -e /proc/{agent.process.pid}/root/sys/fs/bpf/mcsnoop/br0/flows")
    agent.stop()


@pytest.mark.parametrize("mode", [programs.XDP_FLAGS_SKB_MODE, programs.XDP_FLAGS_DRV_MODE],
                         ids=["generic", "native"])
def test_another_xdp_program_stays_and_tc_takes_over(lab, switch, mode):
    sender, listener, _ = switch.hosts("sender", "listener", "idle")
    programs.attach_xdp(lab, switch.namespace, "listener", mode)
    theirs = programs.xdp_program(switch.namespace, "listener")
    agent = switch.run({"datapath": {"hook": "xdp-generic"}})
    assert [agent.await_port(host)["hook"] for host in (sender, listener)] == ["xdp-generic", "tc"]
    listener.join(IPV4.group())
    sender.expect(IPV4.group(), [listener])
    agent.stop()
    assert programs.xdp_program(switch.namespace, "listener") == theirs


@pytest.mark.needs("tc u32")
def test_other_tc_filters_stay_and_work(switch):
    sender, listener, other = switch.hosts("sender", "listener", "other")
    switch.namespace.run("tc qdisc add dev listener clsact")
    switch.namespace.run("tc filter add dev listener egress protocol ip u32 match u32 0 0 "
                         "action mirred egress mirror dev other")
    filters = switch.namespace.run("tc filter show dev listener egress").stdout
    agent = switch.run()
    listener.join(IPV4.group())
    other.join(IPV4.group())
    wait_equal(lambda: sender.burst(IPV4.group()).counts(), {"listener": 8, "other": 16})
    agent.stop()
    assert switch.namespace.run("tc filter show dev listener egress").stdout == filters


def test_bpftool_shows_the_table_with_names_and_addresses(switch):
    sender, listener = switch.hosts("sender", "listener")
    agent = switch.run()
    listener.join("232.1.2.3", include=["198.51.100.7"])
    listener.join("ff35::8000:1", include=["2001:db8::7"])
    sender.expect("232.1.2.3", [listener], "198.51.100.7")
    sender.expect("ff35::8000:1", [listener], "2001:db8::7")
    bit = 1 << agent.await_port(listener)["number"]

    def table(name):
        return [(entry["key"]["source"], entry["key"]["group"], entry["value"]["ports"][0])
                for entry in agent.dump(name)]

    assert ([198, 51, 100, 7], [232, 1, 2, 3], bit) in table("flows")
    assert ("0x20010db8000000000000000000000007", "0xff350000000000000000000080000001",
            bit) in table("flows6")
    assert "listener" in [entry["value"]["name"] for entry in agent.dump("ports")]


def test_capabilities_are_dropped_after_attaching(switch):
    sender = switch.host("sender")
    agent = switch.run()
    net_admin, bpf = 12, 39
    for field in ("CapEff", "CapPrm"):
        assert int(agent.process_status(field), 16) == 1 << net_admin | 1 << bpf
    late = switch.host("late")
    agent.await_port(late)
    sender.check(IPV4.group(), [])
    late.join(IPV4.group())
    sender.expect(IPV4.group(), [late])
    agent.stop()
    assert_untouched(switch, agent, sender, late)


def test_a_large_table_starts_under_a_limit_on_address_space(switch):
    agent = switch.agent({"datapath": {"max-entries": 2_000_000}})
    agent.start(prefix=["prlimit", "--as=300000000"])
    assert agent.status()["table"]["max_entries"] == 2_000_000
