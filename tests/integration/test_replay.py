# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""`mcsnoop replay` on captures that Scapy writes. Nothing here needs root."""

import subprocess

import pytest

from harness import IPV4
from harness.captures import (ETHERNET, LINUX_COOKED, LINUX_COOKED_V2, RAW, WIFI, Capture, columns,
                              framed, in_order, kinds, mac, queries)
from harness.messages import ALLOW, BLOCK, TO_EX, join, leave, pim_hello, query, raw, report


@pytest.fixture
def capture(tmp_path):
    return Capture(tmp_path)


def test_a_healthy_network_has_a_timeline_a_table_and_no_findings(capture, family):
    router, stays, goes = (family.on_link(number) for number in (1, 10, 11))
    group, ssm_group, source = family.group(), family.ssm_group(), family.source()
    result = capture.write(
        *queries(family, 1, [0]), (1.5, report(stays, (ALLOW, ssm_group, [source]))),
        (2, join(goes, group)), (20, leave(goes, group)),
        (20.25, query(router, group, response=1, interval=125)), (30, pim_hello(router))).replay()

    assert columns(result["groups"], "port", "group", "mode", "forward", "expires") == [
        (mac(10), ssm_group, "include", [source], 270 - 28.5)]
    assert columns(result["queriers"], "address", "port", "version") == [(router, mac(1), 3)]
    changes = [row for row in result["timeline"] if row["group"]]
    assert columns(changes, "time", "event", "port") == [
        (1.5, "join", mac(10)), (2, "join", mac(11)), (22.25, "leave", mac(11))]
    assert result["counters"]["messages"] == 6
    assert result["findings"] == []


def test_the_text_holds_the_same(capture):
    lines = capture.write((0, pim_hello("198.18.0.1")),
                          (2.5, join("198.18.0.10", "239.1.0.1"))).run().stdout.splitlines()
    words = [line.split() for line in lines]
    assert ["2.500", mac(10), "0", "joined", "239.1.0.1"] in [line[:5] for line in words]
    assert [mac(10), "0", "239.1.0.1", "exclude"] in [line[:4] for line in words]
    assert ["messages", "2"] in words
    assert lines[-2] == "Findings" and lines[-1].startswith("- At 2.500 s: No querier")


@pytest.mark.parametrize("link, vlans, pcapng", [
    (ETHERNET, (), True), (ETHERNET, (10,), False), (ETHERNET, (10, 20), False), (RAW, (), False),
    (LINUX_COOKED, (), False), (LINUX_COOKED, (10,), False), (LINUX_COOKED_V2, (), False)])
def test_every_format_is_read_from_a_pipe(capture, family, link, vlans, pcapng):
    host = family.on_link(10)
    capture.write((0, framed(join(host, family.group()), link, vlans)), link=link, pcapng=pcapng)
    with subprocess.Popen(["cat", capture.path], stdout=subprocess.PIPE) as pipe:
        result = capture.replay(path="-", stdin=pipe.stdout)
    assert columns(result["groups"], "port", "vlan", "group") == [
        (host if link == RAW else mac(10), vlans[0] if vlans else 0, family.group())]


@pytest.mark.parametrize("duration, remark", [(20, "capture for longer"), (200, "run out")])
def test_no_querier_is_found_whatever_the_policy_would_do(capture, family, duration, remark):
    packet = join(family.on_link(10), family.group())
    result = capture.write((0, packet), (duration, packet)).replay(
        "querier: {mode: on}\nvlans: [{id: 10, querier: {mode: on}}]")
    assert kinds(result) == ["no_querier"] and result["queriers"] == []
    assert remark in result["findings"][0]["text"]


@pytest.mark.parametrize("first_query, expected", [(250, []), (600, ["no_querier"])])
def test_a_querier_that_comes_late_is_found_missing(capture, family, first_query, expected):
    result = capture.write((0, join(family.on_link(10), family.group())),
                           *queries(family, 1, [first_query])).replay()
    assert kinds(result) == expected


def test_a_querier_that_falls_silent_is_blamed_and_not_its_hosts(capture, family):
    result = capture.write(*queries(family, 1, [0]), (1, join(family.on_link(10), family.group())),
                           (400, pim_hello(family.on_link(2)))).replay()
    assert columns(result["findings"], "kind", "time") == [("querier_lost", 255)]
    assert family.on_link(1) in result["findings"][0]["text"]


@pytest.mark.parametrize("loser_times, expected", [
    ([0], []), ([10], []), ([10, 900], []), ([10, 135, 260], [("competing_queriers", mac(2), 2)])])
def test_queriers_compete_only_if_the_loser_goes_on(capture, family, loser_times, expected):
    result = capture.write(*in_order(queries(family, 1, range(5, 1000, 125)),
                                     queries(family, 2, loser_times))).replay()
    assert columns(result["findings"], "kind", "port", "count") == expected
    assert columns(result["queriers"], "address") == [(family.on_link(1),)]


@pytest.mark.parametrize("querier_version, culprit", [(2, 1), (3, 10)])
def test_a_version_downgrade_names_who_causes_it(capture, family, querier_version, culprit):
    result = capture.write(*queries(family, 1, [0], version=querier_version),
                           (1, join(family.on_link(10), family.group(), version=2))).replay()
    assert columns(result["findings"], "kind", "port") == [("version_downgrade", mac(culprit))]


@pytest.mark.parametrize("version, expected", [(3, [("host_stopped_answering", mac(11), 272)]),
                                               (2, [])], ids=["silent", "suppressed"])
def test_a_host_that_stops_answering(capture, family, version, expected):
    def answers(number, times):
        return [(time, join(family.on_link(number), family.group(), version)) for time in times]

    result = capture.write(*in_order(queries(family, 1, range(0, 400, 125), version=version),
                                     answers(10, range(1, 400, 125)), answers(11, [2]))
                           ).replay(f"querier: {{version: {version}}}")
    assert columns(result["findings"], "kind", "port", "time") == expected
    assert columns(result["groups"], "port") == [(mac(10),)]


def test_an_any_source_join_in_the_ssm_range_is_found_unless_mapped(capture, family):
    group = family.ssm_group()
    capture.write(*queries(family, 1, [0]),
                  (1, report(family.on_link(10), (TO_EX, group), (TO_EX, family.group()))))
    result = capture.replay()
    assert columns(result["findings"], "kind", "group") == [("ssm_any_source", group)]
    assert columns(result["groups"], "group") == [(family.group(),)]
    result = capture.replay(f"ssm: {{map: [{{group: '{group}', sources: ['{family.source()}']}}]}}")
    assert result["findings"] == [] and len(result["groups"]) == 2


def test_bad_checksums_change_nothing_and_may_be_offload(capture, family):
    frame = framed(join(family.on_link(10), family.group()))[:-1] + b"\x99"
    result = capture.write((0, frame), (1, frame)).replay()
    assert result["groups"] == [] and result["counters"]["discards"]["bad_checksum"] == 2
    assert columns(result["findings"], "kind", "port", "count") == [("bad_checksum", mac(10), 2)]
    assert "offload" in result["findings"][0]["text"]


@pytest.mark.parametrize("pattern", ["*:00:ab", "02:00:00:00:00:ab", "02-00-00-00-00-AB"])
def test_a_port_entry_matches_a_mac(capture, pattern):
    result = capture.write(*queries(IPV4, 0xAB, [0]), *queries(IPV4, 200, [1])).replay(
        f"ports: [{{match: '{pattern}', router: never}}]")
    assert columns(result["queriers"], "port") == [(mac(200),)]
    assert result["counters"]["discards"]["query_forbidden"] == 1


@pytest.mark.parametrize("jump, found, times_left", [
    (-0.5, [], [270, 270]), (-10 ** 6, ["clock_back"], [270, 270]),
    (10 ** 8, ["clock_forward"], [270])])
def test_clock_jumps(capture, jump, found, times_left):
    result = capture.write(*queries(IPV4, 1, [0]), (1, join("198.18.0.10", "239.1.0.1")),
                           (1 + jump, join("198.18.0.11", "239.1.0.1"))).replay()
    assert kinds(result) == found and result["counters"]["clock_jumps"] == len(found)
    assert [row["expires"] for row in result["groups"]] == times_left


@pytest.mark.parametrize("snap, skipped", [(10, 2), (30, 2), (96, 1)])
def test_a_short_snap_length_is_no_fault_of_the_sender(capture, family, snap, skipped):
    host, sources = family.on_link(10), [family.source(number) for number in range(1, 30)]
    result = capture.write((0, join(host, family.group(1))),
                           (1, report(host, (ALLOW, family.group(2), sources))), snap=snap).replay()
    assert result["counters"]["skipped_snap_length"] == skipped
    assert not any(result["counters"]["discards"].values())
    assert "short_snap_length" in kinds(result) and len(result["groups"]) == 2 - skipped


@pytest.mark.parametrize("pcapng", [False, True], ids=["pcap", "pcapng"])
def test_a_cut_off_file_is_read_as_far_as_it_goes(capture, pcapng):
    capture.write(*queries(IPV4, 1, [0, 125, 250]), pcapng=pcapng)
    capture.path.write_bytes(capture.path.read_bytes()[:-9])
    result = capture.replay()
    assert result["counters"]["packets"] == 2 and kinds(result) == ["damaged_file"]


def test_past_1000_senders_hosts_wait_for_a_free_port_and_routers_do_not(capture):
    frame = framed(join("198.18.0.10", "239.1.0.1"))

    def joins(time, numbers):
        return [(time, frame[:10] + number.to_bytes(2, "big") + frame[12:]) for number in numbers]

    result = capture.write(*joins(0, range(10, 1040)), *queries(IPV4, 1, [1, 126, 251]),
                           *joins(300, range(2000, 2500))).replay()
    assert result["counters"]["skipped_senders"] == 30 and "too_many_senders" in kinds(result)
    assert columns(result["queriers"], "port") == [(mac(1),)]
    assert columns(result["groups"], "port") == [(mac(number),) for number in range(2000, 2500)]


@pytest.mark.parametrize("frames", [[], [bytes(60)]], ids=["empty", "other"])
def test_a_capture_without_a_message_is_not_called_healthy(capture, frames):
    result = capture.write(*enumerate(frames)).replay()
    assert [result[key] for key in ("timeline", "groups", "queriers")] == [[]] * 3
    assert kinds(result) == ["nothing_understood"]


@pytest.mark.parametrize("how", ["ssm", "version", "checksum", "snap"])
@pytest.mark.parametrize("goes_on", [True, False])
def test_a_report_that_is_set_aside_is_still_an_answer(capture, family, how, goes_on):
    host, group = family.on_link(10), family.ssm_group()
    first = report(host, (ALLOW, group, [family.source()]))
    later = {"checksum": framed(first)[:-1] + b"\x99",
             "snap": report(host, (ALLOW, group, map(family.source, range(1, 60))))
             }.get(how, join(host, group, version=2))
    result = capture.write(*in_order(queries(family, 1, range(0, 400, 125)), [(1, first)],
                                     [(time, later) for time in ([126, 251] if goes_on else [2])]),
                           snap=200).replay("accept-versions: 3" if how == "version" else "")
    assert result["groups"] == []
    assert ("host_stopped_answering" in kinds(result)) != goes_on
    assert "version_downgrade" not in kinds(result)


@pytest.mark.parametrize("rejoins", [False, True])
def test_a_host_whose_leave_was_ignored_did_not_stop_answering(capture, rejoins):
    host, group = "198.18.0.10", "239.1.0.1"
    joins = [(time, join(host, group, version=2)) for time in ([1, 3] if rejoins else [1])]
    result = capture.write(*in_order(queries(IPV4, 1, range(0, 400, 125)), joins,
                                     [(2, report(host, (BLOCK, group, [IPV4.source()])))])).replay()
    assert kinds(result) == ["host_stopped_answering"] * rejoins + ["version_downgrade"]


def test_an_answer_for_one_group_does_not_excuse_another(capture):
    host = "198.18.0.10"
    result = capture.write(*in_order(
        queries(IPV4, 1, range(0, 400, 125)),
        [(1, join(host, "239.1.0.1")), (251, join(host, "232.1.0.1", version=2))])).replay()
    assert columns(result["findings"], "kind", "group") == [
        ("host_stopped_answering", "239.1.0.1"), ("ssm_any_source", "232.1.0.1")]


@pytest.mark.parametrize("group, query_times, expected", [
    ("224.0.0.251", [], ["no_querier"]), ("224.0.0.251", [0], []),
    ("239.1.0.1", [], ["no_querier"])])
def test_a_downgrade_needs_a_querier_and_a_routable_group(capture, group, query_times, expected):
    result = capture.write(*queries(IPV4, 1, query_times), (1, join("198.18.0.11", "239.1.0.2")),
                           (2, join("198.18.0.10", group, version=2))).replay()
    assert kinds(result) == expected


def test_downgrades_are_counted_by_version(capture):
    result = capture.write(*queries(IPV4, 1, [0]), *(
        (1, join("198.18.0.10", "239.1.0.1", version)) for version in (2, 1, 2, 2, 1))).replay()
    assert columns(result["findings"], "version", "count") == [(1, 2), (2, 3)]


def test_a_host_that_follows_an_older_query_is_not_blamed(capture, family):
    result = capture.write(*queries(family, 1, [0]), *queries(family, 2, [1], version=2),
                           (2, join(family.on_link(10), family.group(), version=2))).replay()
    assert columns(result["findings"], "kind", "port") == [("version_downgrade", mac(2))]


@pytest.mark.parametrize("offsets", [(0, 2), (2, 0), (9, 0, 3, 6), (0, 100), (0, 900), (900, 0)])
def test_interleaved_clocks_do_not_stretch_time(capture, offsets):
    events = in_order(queries(IPV4, 1, range(0, 400, 125)),
                      [(time, framed(join("198.18.0.10", "239.1.0.1"))) for time in range(1, 9)],
                      [(time / 2, bytes(60)) for time in range(800)],
                      [(time, join("198.18.0.10", "239.1.0.1")) for time in (126, 251, 376)])
    result = capture.write(*((time + offsets[number % len(offsets)], packet)
                             for number, (time, packet) in enumerate(events))).replay()
    assert kinds(result) == ["clock_back"]
    assert result["groups"][0]["expires"] == pytest.approx(270 - 23.5, abs=6)


@pytest.mark.parametrize("source, policy, reason", [
    ("2001:db8::1", "", "bad_source"), ("198.18.0.1", "accept-versions: 3", "version_refused")])
def test_a_discarded_query_is_a_finding_and_no_querier(capture, source, policy, reason):
    host, group = ("fe80::a", "ff15::1") if ":" in source else ("198.18.0.10", "239.1.0.1")
    packet = query(source, version=2)
    result = capture.write((0, packet), (1, join(host, group)), (125, packet)).replay(policy)
    assert columns(result["findings"], "kind", "reason", "count") == [
        ("no_querier", None, 1), ("query_discarded", reason, 2)]
    assert result["queriers"] == []


@pytest.mark.parametrize("policy, reason", [
    ("datapath: {max-entries: 2}", "table_full"),
    ("ports: {match: '*', max-groups: 2}", "group_limit")])
def test_a_full_table_is_a_finding(capture, policy, reason):
    result = capture.write(*queries(IPV4, 1, [0]), *(
        (1, join("198.18.0.10", IPV4.group(number))) for number in range(1, 6))).replay(policy)
    assert columns(result["findings"], "kind", "reason", "count") == [("limit_reached", reason, 3)]


@pytest.mark.parametrize("good, expected", [(3, [("much_discarded", "bad_group")]), (30, [])])
def test_other_discards_are_a_finding_when_they_are_many(capture, good, expected):
    bad = raw("198.18.0.10", "239.1.0.1", bytes([0x16, 0, 0, 0, 198, 18, 0, 1]))
    result = capture.write(*queries(IPV4, 1, range(good)), (good, bad)).replay()
    assert columns(result["findings"], "kind", "reason") == expected


def test_what_cannot_be_read_gets_one_line_and_its_exit_code(capture, tmp_path):
    (tmp_path / "notes").write_text("This is no capture, though it is long enough to be one.")
    capture.write(link=WIFI)
    for name, code, cause in [("missing", 66, "No such file"), (".", 66, "Is a directory"),
                              ("notes", 65, "not a pcap"), ("capture", 65, "802.11")]:
        done = capture.run(path=tmp_path / name)
        assert (done.returncode, done.stdout) == (code, "")
        assert cause in done.stderr and done.stderr.count("\n") == 1


def test_output_that_cannot_be_written_is_an_error(capture):
    with open("/dev/full", "w") as full:
        done = capture.write().run(stdout=full)
    assert done.returncode == 74 and "No space left" in done.stderr
