# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""One agent for many bridges, which come and go, and of which each costs only itself."""

import contextlib
import re
import signal
from pathlib import Path

import pytest

from harness import IPV4, ONE_QUERY, Repeater, frames, messages, programs, wait_equal, wait_for
from harness.messages import IS_EX, TO_EX

GROUP, OTHER_GROUP = IPV4.group(1), IPV4.group(2)
UNLIMITED = {"match": "*", "igmp-rate": "unlimited"}


@contextlib.contextmanager
def undisturbed(site, bridge):
    """The bridge's stream loses nothing and leaks nowhere meanwhile, and joins work afterwards."""
    bridge.member.join(GROUP)
    site.expect(bridge.sender, GROUP, [bridge.member])
    with site.stream(bridge.sender, GROUP) as stream:
        yield
    stream.assert_reached([bridge.member])
    bridge.idle.join(IPV4.group(99))
    site.expect(bridge.sender, IPV4.group(99), [bridge.idle])


def assert_restored(agent, bridge, *ports):
    assert bridge.settings()["mcast_snooping"] == 1
    assert not agent.on(bridge).pins.exists()
    for device in (bridge, *ports):
        assert programs.count_attached(bridge.namespace, str(device)) == 0


def test_names_and_globs_choose_the_bridges(site, family):
    first, second, named, other = map(site.trio, ("vmbr0", "vmbr1", "br0", "other"))
    site.ip("link add name vmbr-veth type veth peer name peer")
    agent = site.run("vmbr*", "br0", "vmbr[01]", serving=[first, second, named])
    assert list(site.states(agent)) == ["br0", "vmbr0", "vmbr1"]
    first.member.join(family.group(1))
    second.idle.join(family.group(1))
    site.expect(first.sender, family.group(1), [first.member])
    site.expect(second.sender, family.group(1), [second.idle])
    site.check(named.sender, family.group(1), [])
    assert_restored(agent, other, other.member)
    site.check(other.sender, family.group(1), [other.member, other.idle])
    assert {(row["interface"], row["port"]) for row in agent.groups(group=family.group(1))} == {
        ("vmbr0", "vmbr0-member"), ("vmbr1", "vmbr1-idle")}
    for line in agent.log().splitlines():
        assert "policy" in line or any(f" {name}: " in line for name in site.states(agent)), line

    agent.stop()
    for bridge in first, second, named:
        assert_restored(agent, bridge, bridge.member)
    assert not list(agent.run_dir.iterdir())


def test_the_default_policy_does_what_the_kernel_does(site):
    """Each bridge has a querier of its own. The kernel's snooping is the control."""
    bridges = list(map(site.trio, ("vmbr0", "vmbr1", "plain")))
    agent = site.agent("vmbr*", policy="").start()
    wait_equal(lambda: site.states(agent), {"vmbr0": "served", "vmbr1": "served"})
    for bridge in bridges:
        site.check(bridge.sender, GROUP, [bridge.member, bridge.idle])
    for bridge in bridges:
        bridge.set_bridge("mcast_query_response_interval 30")
        bridge.sender.querier(IPV4)
        bridge.member.join(GROUP)
    for bridge in bridges:
        site.expect(bridge.sender, GROUP, [bridge.member])


def test_the_policy_names_the_bridges_and_sets_each_apart(site):
    first, second, other = map(site.trio, ("vmbr0", "vmbr1", "other"))
    agent = site.run(serving=[first, second], policy={"bridges": [
        {"match": "vmbr1", "unregistered": "flood"}, {"match": "vmbr*"}]})
    site.check(first.sender, GROUP, [])
    site.check(second.sender, GROUP, [second.member, second.idle])
    assert_restored(agent, other)


def test_a_bridge_that_appears_is_served_without_privileges_to_spare(site):
    first = site.trio("vmbr0")
    agent = site.run("vmbr*", "late", serving=[first])
    assert site.states(agent) == {"late": "waiting", "vmbr0": "served"}
    assert "waiting for late" in agent.on("late").cli("show", "status", check=False).stderr
    net_admin, bpf = 12, 39
    assert int(agent.process_status("CapPrm"), 16) == 1 << net_admin | 1 << bpf
    with undisturbed(site, first):
        with agent.stopped():
            site.bridge("vmbr1"), site.bridge("late")
        site.await_served(agent, first, "vmbr1", "late")
    second = site.trio("vmbr2")
    second.member.join(GROUP)
    site.expect(second.sender, GROUP, [second.member])


def test_a_deleted_bridge_leaves_nothing_and_disturbs_no_other(site):
    first, second, named = map(site.trio, ("vmbr0", "vmbr1", "br0"))
    agent = site.run("vmbr*", "br0", serving=[first, second, named])
    with undisturbed(site, first):
        site.ip("link del vmbr1", "link del br0")
        wait_equal(lambda: site.states(agent), {"br0": "waiting", "vmbr0": "served"})
    for bridge in second, named:
        assert not agent.on(bridge).pins.exists()
        assert programs.count_attached(site.namespace, bridge.member.name) == 0
    assert not list(agent.run_dir.glob("vmbr1*"))


def test_a_bridge_that_is_made_again_inherits_nothing(site):
    old = site.trio("vmbr0")
    agent = site.run("vmbr*", serving=[old])
    old.member.report((TO_EX, GROUP))
    site.expect(old.sender, GROUP, [old.member])
    with agent.stopped():
        site.ip("link del vmbr0")
        new = site.bridge("vmbr0")
        for host in old.sender, old.member, old.idle:
            new.add_port(host)
    old.idle.join(OTHER_GROUP)
    site.expect(old.sender, OTHER_GROUP, [old.idle])
    site.check(old.sender, GROUP, [])


def test_bridges_that_come_and_go_leak_nothing(site):
    first = site.trio("vmbr0")
    agent = site.run("vmbr*", serving=[first])
    names = [f"vmbr{number}" for number in range(1, 9)]

    def holdings():
        return (len(list(agent.pin_dir.iterdir())), len(list(agent.run_dir.iterdir())),
                agent.descriptor_count())

    before = holdings()
    with undisturbed(site, first):
        for _ in range(3):
            site.ip(*(f"link {verb} {name} type bridge" for verb in ("add", "del", "add")
                      for name in names))
            wait_equal(lambda: site.states(agent), dict.fromkeys(["vmbr0", *names], "served"))
            site.ip(*(f"link del {name}" for name in names))
    wait_for(lambda: all(now <= then for now, then in zip(holdings(), before)), "the clean-up")


def test_a_renamed_bridge_gets_the_policy_of_its_new_name(site):
    bridge = site.trio("other")
    agent = site.run("vmbr*", serving=[],
                     policy={"bridges": [{"match": "vmbr1", "unregistered": "flood"}]})

    def rename(name):
        site.ip(f"link set dev {bridge} down", f"link set dev {bridge} name {name} up")
        bridge.name = name

    for name, hosts in ("vmbr0", []), ("vmbr1", [bridge.member, bridge.idle]):
        rename(name)
        site.await_served(agent, bridge)
        site.expect(bridge.sender, GROUP, hosts)
    rename("other")
    wait_equal(lambda: site.states(agent), {})
    assert_restored(agent, bridge, bridge.member)
    assert not list(agent.pin_dir.glob("vmbr*"))


def test_an_alternative_name_leads_to_the_bridge_once(site):
    bridge = site.trio("vmbr0")
    site.ip("link property add dev vmbr0 altname guests")
    agent = site.run("guests", "vmbr*", serving=[bridge])
    assert site.states(agent) == {"vmbr0": "served"}
    site.ip("link del vmbr0")
    wait_equal(lambda: site.states(agent), {"guests": "waiting"})


def test_a_bridge_that_fails_says_why_and_is_tried_again(site):
    first, second = map(site.trio, ("vmbr0", "vmbr1"))
    agent = site.agent("vmbr*", "vmbr0-idle")
    agent.pin_dir.mkdir()
    # No folder of pins can be made where a link to nowhere is.
    agent.on(second).pins.symlink_to("nowhere")
    site.await_served(agent.start(), first)
    with undisturbed(site, first):
        errors = {row["interface"]: row["error"] for row in agent.show("bridges", state="failed")}
        assert set(errors) == {"vmbr1", "vmbr0-idle"}
        assert str(agent.on(second).pins) in errors["vmbr1"] and "port" in errors["vmbr0-idle"]
        assert_restored(agent, second, second.member)
        agent.on(second).pins.unlink()
        site.await_served(agent, first, second)
    site.check(second.sender, GROUP, [])
    assert agent.log().count("vmbr0-idle: not served") == 1


@pytest.mark.parametrize("agents", [1, 2])
@pytest.mark.parametrize("origin", ["stays", "is deleted"])
def test_a_port_that_moves_takes_nothing_along(site, hook, agents, origin):
    first, second = map(site.trio, ("vmbr0", "vmbr1"))
    policy = {"datapath": {"hook": hook}, "bridges": [
        {"match": "vmbr0", "ports": {"match": "*", "receive": {"deny": {"group": OTHER_GROUP}}}}]}
    if agents == 1:
        old = new = site.run("vmbr*", serving=[first, second], policy=policy)
    else:
        old = site.run("vmbr0*", serving=[first], policy=policy)
        new = site.run("vmbr1*", serving=[second], policy=policy, beside=old)
    mover = first.member
    mover.report((TO_EX, GROUP))
    site.expect(first.sender, GROUP, [mover])

    def await_programs():
        wait_for(lambda: new.on(second).show("ports", port=mover.name, hook=hook), "the programs")

    # The former agent learns of it last, and must not take the new one's programs off.
    with old.stopped():
        second.add_port(mover)
        if origin != "stays":
            site.ip("link del vmbr0")
        if new is not old:
            # A device takes one XDP program, and that is still the former agent's.
            hook = "tc"
            await_programs()
    await_programs()
    wait_for(lambda: not [row for row in old.show("bridges", interface="vmbr0")
                          if row["ports"] != 3], "the port to leave")
    mover.join(OTHER_GROUP)
    site.expect(second.sender, OTHER_GROUP, [mover])
    site.expect(second.sender, GROUP, [])
    site.check(mover, GROUP, [])
    wait_equal(lambda: programs.count_attached(site.namespace, mover.name),
               2 if hook == "tc" else 3)
    if origin == "stays":
        assert not old.on(first).groups(group=GROUP)
        first.add_port(mover)
        old.on(first).await_port(mover)
        site.expect(first.sender, GROUP, [])
        site.check(first.sender, OTHER_GROUP, [])


def test_a_full_table_takes_no_room_from_another_bridge(site):
    first, second = map(site.trio, ("vmbr0", "vmbr1"))
    agent = site.run("vmbr*", serving=[first, second], policy={"datapath": {"max-entries": 1000}})
    for bridge, count in (first, 1500), (second, 900):
        for start in range(0, count, 50):
            bridge.member.report(*[(TO_EX, IPV4.group(n + 1)) for n in range(start, start + 50)])
        agent.on(bridge).catch_up(bridge.member)
    assert agent.on(first).counter("table_full") >= 600
    assert agent.on(second).counter("table_full") == 0
    site.check(first.sender, IPV4.group(901), [])
    site.check(second.sender, IPV4.group(900), [second.member])


def test_a_storm_that_fills_the_ring_costs_another_bridge_no_message(site):
    first, second = site.bridge("vmbr0"), site.trio("vmbr1")
    stormers = first.hosts("stormer0", "stormer1", "stormer2", mtu=9000)
    agent = site.run("vmbr*", serving=[first, second], policy={
        "ports": [UNLIMITED], "timers": ONE_QUERY, "datapath": {"agent-down": "hold"}})
    with agent.stopped():
        for host in stormers:
            # The small ones take the room that the large ones leave.
            for size in 8000, 0:
                report = bytes(messages.report(host.on_link(IPV4), (IS_EX, GROUP),
                                               trailer=bytes(size)))
                for _ in range(1500):
                    host.send(report)
        second.member.report((TO_EX, GROUP))
    site.expect(second.sender, GROUP, [second.member])
    assert agent.on(first).counter("ring_full") > 0
    assert agent.on(second).counter("ring_full") == 0


def test_joins_go_on_beside_a_storm(lab, site):
    first, second = site.bridge("vmbr0"), site.trio("vmbr1")
    stormer = first.host("stormer")
    lab.hosts.remove(stormer)
    agent = site.run("vmbr*", serving=[first, second], policy={"ports": [UNLIMITED]})
    records = [(TO_EX, IPV4.group(number)) for number in range(1000, 1180)]
    frame = frames.around(bytes(messages.report(stormer.on_link(IPV4), *records)), stormer.mac)

    def blow():
        for _ in range(500):
            stormer.send_frame(frame)

    with undisturbed(site, second), Repeater(blow, 0):
        wait_for(lambda: agent.on(first).counter("messages") > 5000, "the storm")
        for number in range(2, 7):
            second.idle.report((TO_EX, IPV4.group(number)))
            site.expect(second.sender, IPV4.group(number), [second.idle])


def test_two_agents_never_serve_one_bridge(site):
    first, second = map(site.trio, ("vmbr0", "vmbr1"))
    single = site.run("vmbr0", serving=[first])
    with undisturbed(site, first):
        many = site.run("vmbr*", serving=[second], beside=single)
        row, = many.show("bridges", pid=many.process.pid, state="failed")
        assert row["interface"] == "vmbr0" and "already running" in row["error"]
        assert many.on(first).status()["pid"] == single.process.pid
        third = site.agent("vmbr1", beside=single)
        assert site.namespace.run(third.command(), check=False).returncode == 75
        assert many.on(second).detach(check=False).returncode == 75
    single.stop()
    site.await_served(many, first, second)
    site.expect(first.sender, GROUP, [first.member])


def test_a_new_name_does_not_free_a_bridge_for_a_second_agent(site):
    bridge = site.trio("br0")
    single = site.run("br0", serving=[bridge])
    many = site.run("vmbr*", serving=[], beside=single)
    site.ip("link set dev br0 down", "link set dev br0 name vmbr0 up")
    wait_equal(lambda: site.states(many), {"vmbr0": "failed"})
    assert "already running" in many.log()
    assert many.on("vmbr0").detach(check=False).returncode == 75


@pytest.mark.parametrize("number", [signal.SIGUSR2, signal.SIGKILL], ids=lambda n: n.name)
def test_a_successor_takes_all_bridges_over(site, number):
    first, second, deleted = map(site.trio, ("vmbr0", "vmbr1", "vmbr2"))
    agent = site.run("vmbr*", serving=[first, second, deleted])
    with undisturbed(site, first), undisturbed(site, second):
        agent.stop(number)
        site.ip("link del vmbr2")
        site.await_served(agent.start(), first, second)
    wait_for(lambda: not agent.on(deleted).pins.exists(), "the deleted bridge's pins to go")
    assert programs.count_attached(site.namespace, deleted.member.name) == 0
    agent.stop()
    for bridge in first, second:
        assert_restored(agent, bridge, bridge.member)
    assert not list(agent.run_dir.iterdir())


def test_a_reload_applies_to_all_bridges_or_to_none(site):
    first, second = map(site.trio, ("ax", "ab"))
    agent = site.run("a*", serving=[first, second])
    # Each entry is sound, and only the name ab gets both.
    conflict = [{"match": "a*", "timers": {"query-interval": "5s"}},
                {"match": "*b", "timers": {"query-response-interval": "9s"}}]
    result = agent.reload({"unregistered": "flood", "bridges": conflict}, check=False)
    assert result.returncode == 78 and "match ab conflict" in result.stderr
    for bridge in first, second:
        site.check(bridge.sender, GROUP, [])
    agent.reload({"unregistered": "flood"})
    for bridge in first, second:
        site.check(bridge.sender, GROUP, [bridge.member, bridge.idle])


def test_a_reload_that_cannot_write_always_flood_changes_no_bridge(site):
    first, second = map(site.trio, ("vmbr0", "vmbr1"))
    agent = site.run("vmbr*", serving=[first, second], policy={"always-flood": [GROUP]})
    held = "".join(path.read_text() for path in Path(f"/proc/{agent.process.pid}/fdinfo").iterdir())
    tables = [number for number in map(int, re.findall(r"map_id:\s+(\d+)", held))
              if "name flooded " in agent.bpftool("map", "show", "id", str(number))]
    assert len(tables) == 2
    # The second bridge's, so that the first has been written to by then.
    agent.bpftool("map", "freeze", "id", str(max(tables)))
    result = agent.reload({"always-flood": [OTHER_GROUP]}, check=False)
    assert result.returncode == 78 and "vmbr1: cannot write always-flood" in result.stderr
    for bridge in first, second:
        site.check(bridge.sender, GROUP, [bridge.member, bridge.idle])
        site.check(bridge.sender, OTHER_GROUP, [])


def test_a_reload_adds_and_removes_bridges(site):
    kept, removed, added = map(site.trio, ("br0", "br1", "br2"))
    agent = site.agent(policy="")
    result = site.namespace.run(agent.command(), check=False)
    assert result.returncode == 64 and "bridges" in result.stderr
    agent.start("--wait").await_log("nothing to serve")
    agent.reload({"bridges": [{"match": ["br0", "br1"]}]})
    site.await_served(agent, kept, removed)
    with undisturbed(site, kept):
        agent.reload({"bridges": [{"match": "br[02]"}]})
        assert site.states(agent) == {"br0": "served", "br2": "served"}
    assert_restored(agent, removed, removed.member)
    site.expect(added.sender, GROUP, [])


def many_rules(count, port):
    rules = "".join(f"  - deny: {{group: 239.{100 + n // 65536}.{n // 256 % 256}.{n % 256}}}\n"
                    for n in range(count))
    return ("querier: {mode: on}\ntimers: {query-response-interval: 300ms}\n"
            f"ports:\n- match: '{port}'\n  receive:\n{rules}")


@pytest.mark.slow
def test_the_agent_works_on_during_a_long_reload(site):
    first, second = map(site.trio, ("vmbr0", "vmbr1"))
    denied = "239.101.0.1"
    agent = site.run("vmbr*", serving=[first, second])
    for bridge in first, second:
        bridge.member.join(denied)
        site.expect(bridge.sender, denied, [bridge.member])
    with undisturbed(site, first):
        agent.write_policy(many_rules(100_000, "*-member"))
        agent.send_signal(signal.SIGHUP)
        wait_for(lambda: agent.process_status("Threads") == "2", "the reload to begin")
        site.ip("link add name vmbr2 up type bridge")
        # This one has to wait for the first, and then read the file again.
        agent.cli("reload")
        assert agent.on(first).status()["reloads"] == 2
        for bridge in first, second:
            site.check(bridge.sender, denied, [])
    site.await_served(agent, first, second, "vmbr2")
    agent.send_signal(signal.SIGHUP)
    wait_for(lambda: agent.process_status("Threads") == "2", "the reload to begin")
    agent.stop()
    assert_restored(agent, first, first.member)


@pytest.mark.slow
def test_reloads_give_their_memory_back(site):
    agent = site.run("vmbr*", serving=[site.trio("vmbr0")])

    def resident_kib():
        return int(agent.process_status("RssAnon"))

    before = resident_kib()
    for _ in range(2):
        agent.reload(many_rules(50_000, "*-member"))
    assert resident_kib() > before + 2048
    agent.reload({})
    wait_for(lambda: resident_kib() < before + 2048, "the memory to be given back")


def test_a_policy_from_a_pipe_is_not_read_again(site):
    bridge = site.trio("vmbr0")
    agent = site.run("vmbr*", serving=[bridge])
    agent.policy_path.unlink()
    site.namespace.run(["mkfifo", agent.policy_path])
    result = agent.cli("reload", check=False)
    assert result.returncode == 78 and "pipe" in result.stderr
