# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""`mcsnoop replay` on captures from other projects, which are not part of this repository.

`make test-captures CAPTURES=FOLDER` runs these tests.
"""

import json
import os
import subprocess
from pathlib import Path

import pytest

from harness import BINARY
from harness.waiting import TIMEOUT

FOLDER = Path(os.environ["MCSNOOP_CAPTURES"])
FINDINGS = {
    "goigmp-igmpv2_leaves_2024_03_11.pcap": {"ssm_any_source", "version_downgrade"},
    "packetnet-IGMPv3_Multihost.pcap": {"bad_checksum"},
    "pcpp-igmp.pcapng": {"clock_forward", "version_downgrade"},
    "pcpp-igmpv3_report2.pcap": {"much_discarded", "no_querier"},
    "tcpdump-IGMP_V1.pcap": {"version_downgrade"},
    "tcpdump-IGMP_V2.pcap": {"version_downgrade"},
    "tcpdump-PIM-SM_join_prune.pcap": set(),
    "tcpdump-babel.pcap": {"no_querier"},
    "tcpdump-icmpv6.pcap": {"clock_forward"},
    "tcpdump-igmpv3-queries.pcap": set(),
    "tcpdump-mtrace.pcap": {"nothing_understood"},
    "zeek-home-multicast-short.pcap": set(),
    "zeek-icmp6-mldv1.pcap": {"no_querier"},
}
MESSAGES = ("igmp.type in {0x11, 0x12, 0x16, 0x17, 0x22} || icmpv6.type in {130, 131, 132, 143}"
            " || (pim.version == 2 && pim.type == 0)")


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True,
                          timeout=TIMEOUT).stdout


def replay(name):
    assert (FOLDER / name).exists(), f"{FOLDER} lacks the capture {name}"
    return json.loads(output_of(BINARY, "replay", "--json", FOLDER / name))


@pytest.mark.parametrize("name", FINDINGS)
def test_the_findings(name):
    assert {finding["kind"] for finding in replay(name)["findings"]} == FINDINGS[name]


@pytest.mark.parametrize("name", FINDINGS)
def test_tshark_counts_the_same_messages_and_bad_checksums(name):
    counters = replay(name)["counters"]
    statuses = output_of("tshark", "-n", "-r", FOLDER / name, "-o", "ip.check_checksum:TRUE", "-Y",
                         MESSAGES, "-T", "fields", "-e", "ip.checksum.status").splitlines()
    bad = statuses.count("0")
    assert (counters["messages"], counters["discards"]["bad_ip_checksum"]) == (
        len(statuses) - bad, bad)


def test_groups_that_were_left_are_gone():
    groups = replay("tcpdump-IGMP_V2.pcap")["groups"]
    assert sorted((row["port"], row["group"], row["version"]) for row in groups) == [
        ("00:02:02:19:51:28", "225.1.1.5", 2), ("00:02:02:19:51:28", "225.10.10.10", 2),
        ("00:1c:23:aa:be:ad", "239.255.255.250", 2)]
