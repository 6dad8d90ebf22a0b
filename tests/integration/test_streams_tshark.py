# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""An encoder's real stream with known impairments, as the agent, `replay` and tshark count it."""

import re
import socket
import subprocess

import pytest

from harness import IPV4, frames, media, wait_equal
from harness.captures import Capture

GROUP = IPV4.group()
SO_RCVBUFFORCE = 33
DROPPED, REPEATED, LATE = {20, 50, 51, 52, 90}, {30, 70}, {40, 110, 130}


def encode(lab, container, url):
    namespace = lab.namespace()
    namespace.ip("link set lo up")
    receiver = lab.own(namespace.socket(socket.AF_INET, socket.SOCK_DGRAM))
    receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 24)
    receiver.bind(("127.0.0.1", 5004))
    receiver.setblocking(False)
    namespace.run("ffmpeg -nostdin -loglevel error -f lavfi -i testsrc=size=320x240 "
                  f"-f lavfi -i sine -t 4 -c:v mpeg2video -q:v 2 -c:a mp2 -f {container} {url}")
    payloads = []
    try:
        while True:
            payloads.append(receiver.recv(2000))
    except BlockingIOError:
        return payloads


def impaired(payloads):
    places = [place for place in range(len(payloads)) if place not in DROPPED] + list(REPEATED)
    return [payloads[place] for place in sorted(places, key=lambda at: at + 2.5 * (at in LATE))]


def tshark(capture, protocol, *arguments):
    return subprocess.run(["tshark", "-r", capture.path, "-d",
                           f"udp.port=={frames.UDP_PORT},{protocol}", *arguments],
                          check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize("protocol, container, url", [
    ("rtp", "rtp_mpegts", "rtp://127.0.0.1:5004"),
    ("mp2t", "mpegts", "udp://127.0.0.1:5004?pkt_size=1316")], ids=["rtp", "udp"])
def test_the_counts_agree_with_tshark(lab, switch, tmp_path, protocol, container, url):
    sender = switch.host("sender")
    packets = [frames.udp(sender.address(IPV4), GROUP, payload)
               for payload in impaired(encode(lab, container, url))]
    capture = Capture(tmp_path).write(*((place / 100, frames.around(packet, sender.mac))
                                        for place, packet in enumerate(packets)))
    (row,) = capture.replay()["streams"]
    drops = tshark(capture, protocol, "-T", "fields", "-e", "mp2t.cc.drop").count("1")
    print(media.counted(row), "tshark's continuity drops:", drops)
    assert row["ts"]["continuity_errors"] == drops > 0
    if protocol == "rtp":
        summary = tshark(capture, protocol, "-q", "-z", "rtp,streams")
        print(summary)
        count, lost = map(int, re.search(r"(\d+) +(-?\d+) \(", summary).groups())
        assert media.counted(row)[:2] == (count, (len(DROPPED), len(REPEATED), len(LATE)))
        assert lost == len(DROPPED) - len(REPEATED)
    agent = switch.run({"watch": [GROUP]})
    for packet in packets:
        sender.send(packet)
    wait_equal(lambda: [media.counted(each) for each in agent.show("streams")],
               [media.counted(row)])
