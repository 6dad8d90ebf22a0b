# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The package's life under a real systemd, judged by the packets that arrive."""

import pytest

from harness import IPV4, IPV6, programs, together, wait_equal, wait_for

POLICY = """\
querier: {mode: on}
timers: {query-interval: 60s, query-response-interval: 300ms}
ports: [{match: denied, receive: [{deny: any}]}]
"""
# With `hold`, a machine so loaded that a restart takes ten seconds does not fail the test.
HOLDING = POLICY + "datapath: {agent-down: hold}\n"
TYPO = POLICY + "unregisterd: drop\n"
GROUP = IPV4.group()


class Network:
    def __init__(self, switch):
        self.switch = switch
        self.sender, self.listener, self.idle, self.denied = switch.hosts(
            "sender", "listener", "idle", "denied")
        for family in (IPV4, IPV6):
            self.listener.join(family.group())
            self.denied.join(family.group())

    def await_filtering(self):
        for family in (IPV4, IPV6):
            self.sender.expect(family.group(), [self.listener])

    def streams(self):
        return together(self.sender.stream(family.group()) for family in (IPV4, IPV6))

    def assert_restored(self, machine):
        assert snoops_itself(self.switch, "br0")
        assert not list(machine.bpffs.glob("mcsnoop/*"))
        for device in ("br0", "sender", "listener", "idle", "denied"):
            wait_equal(lambda: programs.count_attached(self.switch.namespace, device), 0)
        self.sender.check(GROUP, [self.listener, self.idle, self.denied])


@pytest.fixture
def network(switch):
    return Network(switch)


def serve(service, network, policy=POLICY):
    service.write_policy(policy)
    service.systemctl("enable", "--now")
    network.await_filtering()


def fail_restart(service):
    service.write_policy(TYPO)
    assert service.systemctl("restart", check=False).returncode != 0


def snoops_itself(switch, bridge):
    """An agent leaves the kernel's snooping on, but has it forget every querier."""
    settings = switch.namespace.link(bridge)["linkinfo"]["info_data"]
    return settings["mcast_snooping"] == 1 and settings["mcast_querier_intvl"] > 0


def assert_purged(machine, network):
    machine.run("dpkg", "--purge", "mcsnoop")
    network.assert_restored(machine)
    assert not list(machine.root.glob("etc/systemd/system/*/mcsnoop*"))
    assert not machine.run("systemctl", "list-units", "--no-legend", "mcsnoop*").stdout


def test_installing_takes_over_no_bridge(service, machine, network):
    assert service.property("ActiveState") == "inactive"
    network.assert_restored(machine)


def test_the_first_policy_is_applied_by_a_reload(service, network):
    service.systemctl("enable", "--now")
    assert service.status().get("policy") is None
    assert service.systemctl("reload", check=False).returncode != 0
    service.write_policy(POLICY)
    service.systemctl("reload")
    network.await_filtering()
    assert service.status()["policy"] == service.policy_path

    service.write_policy(TYPO)
    assert service.systemctl("reload", check=False).returncode != 0
    assert service.property("ActiveState") == "active"
    network.sender.check(GROUP, [network.listener])


def test_restarts_and_crashes_lose_and_leak_nothing(service, machine, network):
    serve(service, network, HOLDING)
    with network.streams() as streams:
        service.systemctl("restart")
        assert service.status()["adopted"]
        service.systemctl("kill", "--signal=KILL")
        wait_equal(lambda: service.property("NRestarts"), "1")
        service.await_state("active")
        assert service.status()["adopted"]
    for stream in streams:
        stream.assert_reached([network.listener])
    service.systemctl("stop")
    network.assert_restored(machine)


def test_a_failed_restart_shows_and_floods_under_the_deny_rules(service, network):
    serve(service, network)
    with network.sender.stream(GROUP) as stream:
        fail_restart(service)
        network.sender.expect(IPV4.group(2), [network.listener, network.idle], timeout=40)
        assert (service.property("ActiveState"), service.property("NRestarts")) == ("failed", "0")
        assert service.log().count("unregisterd") == 1
        assert "mcsnoop detach br0" in service.ask("show", "status").stderr

        service.write_policy(POLICY)
        service.systemctl("restart")
        assert service.status()["adopted"]
        network.await_filtering()
    stream.assert_complete(network.listener)
    assert not stream.received(network.denied)


@pytest.mark.needs("vxlan")
def test_a_failed_restart_ends_the_pruning_of_remotes(service, lab, network):
    def entries():
        return network.switch.namespace.run("bridge mdb show").stdout.count("dev tunnel port")

    beyond = lab.switch("mcast_snooping 0")
    lab.tunnel(network.switch, "tunnel", beyond, "tunnel")
    network.switch.namespace.run("bridge fdb append 00:00:00:00:00:00 dev tunnel dst 192.0.2.3")
    serve(service, network, POLICY.replace("ports: [", "ports: [{match: tunnel, remotes: prune}, "))
    beyond.host("far").join(GROUP)
    wait_equal(entries, 1)
    fail_restart(service)
    wait_equal(entries, 0)


@pytest.mark.parametrize("forget", [False, True], ids=["failed", "reset"])
def test_a_stop_after_a_failed_restart_restores_the_bridge(service, machine, network, forget):
    serve(service, network)
    fail_restart(service)
    if forget:
        service.systemctl("reset-failed")
    service.systemctl("stop")
    wait_equal(lambda: machine.run("systemctl", "list-jobs", "--no-legend").stdout, "")
    network.assert_restored(machine)


@pytest.mark.parametrize("failed", [False, True], ids=["running", "failed"])
def test_a_purge_restores_the_bridge(service, machine, network, failed):
    serve(service, network)
    if failed:
        fail_restart(service)
    assert_purged(machine, network)


def test_a_purge_cleans_up_after_an_agent_that_was_no_service(machine, package, switch):
    machine.install(package)
    switch.ip("link add name br.1 up type bridge")
    machine.run("systemd-run", "--unit=by-hand", "--service-type=notify", "mcsnoop", "run", "br.1")
    machine.run("systemctl", "kill", "--signal=KILL", "by-hand")
    wait_equal(lambda: machine.property("by-hand", "ActiveState"), "failed")
    assert list(machine.bpffs.glob("mcsnoop/*"))
    machine.run("dpkg", "--purge", "mcsnoop")
    assert not list(machine.bpffs.glob("mcsnoop/*"))
    assert snoops_itself(switch, "br.1")


def test_a_dangling_link_for_a_policy_fails_the_unit(service, machine):
    machine.run("ln", "--symbolic", "gone", service.policy_path)
    assert service.systemctl("start", check=False).returncode != 0
    assert (service.property("ActiveState"), service.property("ExecMainStatus")) == ("failed", "66")


def test_a_missing_bridge_is_awaited_in_one_line(instance_service, switch):
    service = instance_service
    switch.ip("link del br0")
    service.systemctl("start")
    for restarts in range(2):
        wait_for(lambda: "waiting" in service.property("StatusText"), "the agent to wait")
        service.systemctl("is-active")
        switch.ip("link add name br0 up type bridge")
        wait_for(service.status, "the bridge to be served")
        assert service.property("NRestarts") == str(restarts)
        assert service.log().count("waiting for") == restarts + 1
        switch.ip("link del br0")


def test_the_host_service_serves_only_what_its_policy_names(host_service, machine, network, switch):
    host_service.systemctl("enable", "--now")
    network.assert_restored(machine)
    host_service.write_policy(POLICY)
    host_service.systemctl("reload")
    network.await_filtering()
    with network.sender.stream(GROUP) as stream:
        for _ in range(2):
            switch.ip("link add name other up type bridge", "link add name br1 up type bridge")
            wait_equal(lambda: snoops_itself(switch, "br1"), False)
            assert snoops_itself(switch, "other")
            switch.ip("link del br1", "link del other")
            wait_equal(lambda: (machine.bpffs / "mcsnoop/br1").exists(), False)
    stream.assert_reached([network.listener])
    assert host_service.property("NRestarts") == "0"


@pytest.mark.parametrize("failed", [False, True], ids=["running", "failed"])
def test_the_host_service_leaves_an_instance_its_bridge(host_service, instance_service, machine,
                                                        network, switch, failed):
    serve(instance_service, network, HOLDING)
    switch.ip("link add name br.1 up type bridge", "link add name br2 up type bridge")
    host_service.write_policy("")
    host_service.systemctl("start")
    host_service.systemctl("reload")
    assert not snoops_itself(switch, "br.1") and not snoops_itself(switch, "br2")
    fail_restart(host_service)
    if failed:
        fail_restart(instance_service)
    host_service.systemctl("stop")
    wait_equal(lambda: machine.run("systemctl", "list-jobs", "--no-legend").stdout, "")
    assert snoops_itself(switch, "br.1") and snoops_itself(switch, "br2")
    network.sender.check(GROUP, [network.listener])


def test_an_upgrade_restarts_the_host_service_without_a_gap(host_service, machine, package,
                                                            network):
    serve(host_service, network, HOLDING)
    with network.streams() as streams:
        machine.install(package)
        assert host_service.status()["adopted"]
    for stream in streams:
        stream.assert_reached([network.listener])


def test_at_boot_the_rules_hold_before_guests_start(service, machine, network):
    serve(service, network)
    # Stands in for the real one, and fails unless the bridge is served.
    machine.write("/etc/systemd/system/libvirtd.service",
                  "[Service]\nType=oneshot\nRemainAfterExit=yes\n"
                  "ExecStart=/usr/sbin/mcsnoop show status -i br0\n"
                  "[Install]\nWantedBy=multi-user.target\n")
    machine.run("systemctl", "enable", "libvirtd")
    machine.power_off()
    network.assert_restored(machine)
    machine.boot()
    assert service.name in machine.property("libvirtd", "After").split()
    assert machine.property("libvirtd", "ActiveState") == "active"
    network.await_filtering()


def test_an_upgrade_under_traffic_loses_and_leaks_nothing(released_service, machine, package,
                                                          network):
    service = released_service
    serve(service, network, HOLDING)
    versions = [service.status()["version"]]
    with network.streams() as streams:
        # The second time is the upgrade from this release to the next.
        for _ in range(2):
            before = service.status()["pid"]
            machine.install(package)
            status = service.status()
            assert status["adopted"] and status["pid"] != before
            versions.append(status["version"])
            streams[0].advance(50)
    for stream in streams:
        stream.assert_reached([network.listener])
    assert versions[0] != versions[1] == package.name.split("_")[1]
    network.idle.join(GROUP)
    network.sender.expect(GROUP, [network.listener, network.idle])
    assert_purged(machine, network)


def test_an_upgrade_ends_the_loop_of_a_failed_release(released_service, machine, package, network):
    service = released_service
    serve(service, network, HOLDING)
    fail_restart(service)
    machine.install(package)
    service.await_state("failed")
    network.sender.check(GROUP, [network.listener])
    assert "mcsnoop detach br0" in service.ask("show", "status").stderr
    service.systemctl("stop")
    wait_equal(lambda: machine.run("systemctl", "list-jobs", "--no-legend").stdout, "")
    network.assert_restored(machine)
