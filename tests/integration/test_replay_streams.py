# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The health of the streams in a capture."""

import subprocess

import pytest

from harness import BINARY, IPV4, frames, media
from harness.captures import Capture

SOURCE, GROUP = IPV4.source(), IPV4.group()


def framed(packet, vlan=None):
    return frames.around(packet, b"\2\0\0\0\0\1", vlan)


def write(directory, timed_payloads, **options):
    return Capture(directory).write(*((time, framed(frames.udp(SOURCE, GROUP, payload)))
                                      for time, payload in timed_payloads), **options)


def only_stream(directory, timed_payloads, **options):
    (row,) = write(directory, timed_payloads, **options).replay()["streams"]
    return row


def test_known_impairments_are_counted(tmp_path, family):
    names = {family.group(number + 1): name for number, name in enumerate(media.CASES)}
    packets = [packet for group, name in names.items()
               for packet in media.packets(name, family.source(), group)]
    capture = Capture(tmp_path).write(*((place / 1000, framed(packet, vlan=5))
                                        for place, packet in enumerate(packets)))
    rows = capture.replay()["streams"]
    assert ({names[row["group"]]: media.counted(row) for row in rows}
            == {name: media.expected(name) for name in media.CASES})
    assert {(row["source"], row["vlan"], row["udp_port"]) for row in rows} == {
        (family.source(), 5, frames.UDP_PORT)}


@pytest.mark.parametrize("pcapng", [False, True])
def test_rate_gap_and_jitter(tmp_path, pcapng):
    # Every other packet is 0.25 ms late, so the jitter tends to just that.
    row = only_stream(tmp_path, [(each * 0.02 + each % 2 * 0.00025, media.rtp(each, bytes(88)))
                                 for each in range(201)], pcapng=pcapng)
    assert row["bit_rate"] == pytest.approx(40000, abs=1)
    assert row["longest_gap"] == pytest.approx(0.02025, abs=2e-6)
    assert row["rtp"]["jitter"] == pytest.approx(0.00025, abs=2e-6)


def test_jitter_needs_a_clock_rate(tmp_path):
    assert only_stream(tmp_path, enumerate(media.numbered(range(9), kind=96)))["rtp"] == {
        "lost": 0, "duplicates": 0, "reordered": 0, "jitter": None}
    with_ts = [media.rtp(number, media.seven(number), kind=96) for number in range(9)]
    assert only_stream(tmp_path, enumerate(with_ts))["rtp"]["jitter"] > 0


def test_time_that_goes_back_is_no_gap(tmp_path):
    assert only_stream(tmp_path, [(5, b"a"), (4, b"b"), (6, b"c")])["longest_gap"] == 1


def test_a_datagram_longer_than_its_packet_is_none(tmp_path):
    frame = framed(frames.udp(SOURCE, GROUP, b"data"))
    assert Capture(tmp_path).write((0, frame[:38] + b"\1\0" + frame[40:])).replay()["streams"] == []


@pytest.mark.parametrize("pause, numbers, timestamp, counted", [
    (9, range(10050, 10060), None, (9000, 0, 0)),
    (60, range(10050, 10060), None, (0, 0, 0)),
    (9, range(10050, 10060), 0, (0, 0, 0)),
    (2, range(1000, 1050), None, (0, 0, 0)),
    (2, range(900, 950), None, (0, 0, 0)),
    (2, [1047, 1050, 1051], None, (0, 1, 0)),
], ids=["outage", "too long for it", "earlier time", "from the start", "from before", "repeat"])
def test_an_outage_is_loss_and_a_restart_is_not(tmp_path, pause, numbers, timestamp, counted):
    before = [(place / 1000, media.rtp(1000 + place)) for place in range(50)]
    after = [(0.05 + pause + place / 1000, media.rtp(number, timestamp=timestamp))
             for place, number in enumerate(numbers)]
    assert media.counted(only_stream(tmp_path, before + after))[1] == counted


def test_a_packet_out_of_sync_names_no_pid(tmp_path):
    row = only_stream(tmp_path, enumerate([media.seven(0), media.ts(0, pid=5, sync=0)]))
    assert [each["pid"] for each in row["ts"]["pids"]] == [0x100]


def test_a_snap_length_is_no_loss(tmp_path):
    row = only_stream(tmp_path, enumerate(media.CASES["fragments"][0]), snap=300)
    assert media.counted(row) == media.expected("fragments")


def test_errors_are_per_pid_up_to_the_limit(tmp_path):
    payloads = [media.ts(0, pid) for pid in range(70)] + [media.ts(5, 3), media.ts(5, 69)]
    result = only_stream(tmp_path, enumerate(payloads))["ts"]
    assert result["pids"] == [{"pid": pid, "continuity_errors": pid == 3} for pid in range(64)]
    assert (result["continuity_errors"], result["unwatched_packets"]) == (1, 7)


def test_the_policy_gives_names_and_silence(tmp_path):
    capture = Capture(tmp_path).write((0, framed(frames.udp(SOURCE, GROUP, b"a"))),
                                      (3, framed(frames.udp(SOURCE, IPV4.group(2), b"b"))))

    def states(policy):
        return [(row["name"], row["state"]) for row in capture.replay(policy)["streams"]]

    assert states("") == [(None, "stopped"), (None, "flowing")]
    assert states(f"watch: [{{group: {GROUP}, name: news, silence: 5s}}]") == [
        ("news", "flowing"), (None, "flowing")]
    assert "stopped" in capture.run().stdout.partition("\nStreams\n")[2]


def test_streams_past_the_limit_are_counted(tmp_path):
    frame = framed(frames.udp(SOURCE, GROUP, b""))
    result = Capture(tmp_path).write(*((0, frame[:36] + port.to_bytes(2, "big") + frame[38:])
                                       for port in range(16387))).replay()
    assert (len(result["streams"]), result["counters"]["skipped_streams"]) == (16384, 3)


@pytest.mark.parametrize("entry, complaint", [
    ("{name: news}", "has no 'group'"),
    ("{group: 239.0.0.0/8, source: '2001:db8::/32'}", "one family"),
    ("{group: 239.0.0.0/8, silence: 10ms}", "silence cannot be"),
    ("{group: 239.0.0.0/8, name: ''}", "1 to 64 bytes"),
    ("239.0.0.0/8, 239.1.0.0/16", "can never match"),
])
def test_a_bad_watch_entry_is_named(tmp_path, entry, complaint):
    policy = tmp_path / "policy.yaml"
    policy.write_text(f"watch: [{entry}]")
    done = subprocess.run([BINARY, "check", policy], capture_output=True, text=True)
    assert complaint in done.stdout + done.stderr
