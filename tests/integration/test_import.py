# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""`mcsnoop import`, and the mistakes that `check` finds in `proxy`."""

import json
import random
import subprocess
from ipaddress import ip_address, ip_network

import pytest
import yaml

from harness import BINARY, IPV4, wait_for
from harness.home import Home, ssm_channel

BOTH = "phyint wan0 upstream\nphyint br0 downstream\n"


def mcsnoop(tmp_path, command, text, *options):
    path = tmp_path / "file"
    path.write_bytes(text.encode())
    return subprocess.run([BINARY, command, path, *options], capture_output=True, text=True)


def imported(tmp_path, text):
    """The policy, which is sound and the same in both forms, and the warnings."""
    result = mcsnoop(tmp_path, "import", text)
    assert result.returncode == 0, result.stderr
    policy = yaml.safe_load(result.stdout)
    assert json.loads(mcsnoop(tmp_path, "import", text, "--json").stdout) == policy
    checked = mcsnoop(tmp_path, "check", result.stdout)
    assert (checked.returncode, checked.stderr) == (0, "")
    return policy, result.stderr


def test_a_file_as_people_type_it(tmp_path):
    policy, warnings = imported(tmp_path, (
        "## IPTV\r\nquickleave\r\n\r\nphyint eth0.4 upstream  ratelimit 0  threshold 1\r\n"
        "\taltnet 198.51.100.7/24; # the head end\r\n\taltnet\r\n 203.0.113.9\r\n"
        "phyint br-lan downstream ratelimit 0 threshold 1\r\nphyint lo disabled"))
    assert warnings == ""
    assert policy == {
        "proxy": {"upstream": [{"interface": "eth0.4", "groups": ["224.0.0.0/4"],
                                "own-subnet": True,
                                "sources": ["198.51.100.0/24", "203.0.113.9/32"]}],
                  "downstream": ["br-lan"]},
        "ssm": {"ranges": ["ff3x::/32"]},
        "bridges": [{"match": "br-lan", "ports": [{"match": "*", "leave": "tracked"}]}]}


def test_an_igmpv2_box_still_gets_its_channel_in_the_ssm_range(tmp_path, lab):
    home, group = Home(lab), ssm_channel(IPV4)
    box = home.switch.host("box", version=2)
    agent = home.run()
    box.join(group)
    wait_for(lambda: "ssm_any_source" in home.findings(), "doctor to name the ignored join")
    agent.stop()
    agent.write_policy(imported(tmp_path, BOTH)[0])
    home.start()
    home.provider.await_heard(IPV4, "report", group)
    home.expect(home.provider, group, [box])


@pytest.mark.parametrize("altnet, keys", [("", {"own-subnet"}), ("altnet 0.0.0.0/0", set())])
def test_altnet_adds_to_the_own_subnet(tmp_path, altnet, keys):
    policy, _ = imported(tmp_path, f"phyint wan0 upstream {altnet} phyint br0 downstream")
    assert set(policy["proxy"]["upstream"][0]) == {"interface", "groups"} | keys


def allowed(entries, group):
    matches = [word for word, net in entries if group in ip_network(net)]
    return matches[-1] == "whitelist" if matches else "whitelist" not in dict(entries)


def test_the_last_list_entry_wins_and_a_whitelist_denies_the_rest(tmp_path):
    chance = random.Random(1)
    nets = ["239.0.0.0/8", "239.1.0.0/16", "239.1.1.0/24", "239.1.1.1/32", "232.0.0.0/8"]
    groups = [ip_address(group) for group in
              ("239.1.1.1", "239.1.1.2", "239.1.2.1", "239.2.0.1", "232.0.0.1", "233.252.0.1")]
    for _ in range(10):
        entries = [(chance.choice(["whitelist", "blacklist"]), chance.choice(nets))
                   for _ in range(3)] + [("whitelist", "239.9.0.0/16")] * chance.randrange(2)
        expected = [allowed(entries, group) for group in groups]
        text = BOTH + " ".join(map(" ".join, entries))
        if any(expected):
            served = imported(tmp_path, text)[0]["proxy"]["upstream"][0]["groups"]
            assert [any(group in ip_network(net) for net in served)
                    for group in groups] == expected
        policy, _ = imported(tmp_path, text + "\nphyint br1 downstream")
        rules = [(verb, ip_network(flow["group"]))
                 for rule in policy["bridges"][0]["ports"][0]["receive"]
                 for verb, flow in rule.items()]
        assert [next((verb == "allow" for verb, net in rules if group in net), True)
                for group in groups] == expected


def test_a_blacklist_of_ssdp_lets_no_other_home_group_in(tmp_path):
    policy, _ = imported(tmp_path, BOTH + "blacklist 239.255.255.250/32")
    assert not any(ip_network(net).subnet_of(ip_network("239.255.0.0/16"))
                   for net in policy["proxy"]["upstream"][0]["groups"])


@pytest.mark.parametrize("others", ["", "whitelist 239.0.0.0/8", "phyint br1 downstream"])
def test_a_downstream_whitelist_lets_in_the_home_groups_that_it_names(tmp_path, others):
    policy, _ = imported(tmp_path, f"{BOTH} whitelist 239.255.1.0/24 {others}")
    assert [net for net in policy["proxy"]["upstream"][0]["groups"]
            if ip_network(net).subnet_of(ip_network("239.255.0.0/16"))] == ["239.255.1.0/24"]


@pytest.mark.parametrize("words", ["threshold 8", "ratelimit 100", "hashtablesize 64",
                                   "user nobody", "phyint br0 upstream", "phyint br1 downstream"])
def test_what_has_no_equivalent_draws_a_warning(tmp_path, words):
    assert "file:3:1: warning" in imported(tmp_path, BOTH + words)[1]


@pytest.mark.parametrize("words", ["altnet 10.0.0.0/33", "altnet", "threshold 0", "upstrem",
                                   "whitelist ff05::/16", "phyint sixteen-letters-x upstream"])
def test_an_error_names_its_line(tmp_path, words):
    result = mcsnoop(tmp_path, "import", BOTH + words + "\n\n")
    assert (result.returncode, result.stdout) == (78, "") and "file:3:1: " in result.stderr


@pytest.mark.parametrize("proxy, complaint", [
    ("{upstream: wan0}", "no 'downstream'"),
    ("{upstream: wan0, downstream: [wan0]}", "both upstream and downstream"),
    ("{upstream: wan0, downstream: [br0, br0]}", "repeated"),
    ("{upstream: 'wan*', downstream: br0}", "without a glob"),
    ("{upstream: {interface: wan0, sources: }, downstream: br0}", "sources is empty"),
    (f"{{upstream: wan0, downstream: {[f'br{n}' for n in range(32)]}}}", "the limit is 32"),
], ids=range(6))
def test_check_refuses_a_proxy_that_cannot_work(tmp_path, proxy, complaint):
    result = mcsnoop(tmp_path, "check", f"proxy: {proxy}")
    assert result.returncode == 78 and complaint in result.stderr
