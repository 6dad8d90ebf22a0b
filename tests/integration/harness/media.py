# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""RTP and MPEG-TS with known impairments. Both `replay` and the agent must count CASES right."""

import random
import struct

from . import frames

NULL_PID = 0x1FFF


def rtp(number, payload=b"sample", ssrc=7, kind=0, timestamp=None, first=0x80):
    timestamp = number * 160 if timestamp is None else timestamp
    return struct.pack("!BBHII", first, kind, number % 2**16, timestamp % 2**32, ssrc) + payload


def ts(counter, pid=0x100, payload=True, discontinuity=False, sync=0x47):
    adaptation = bytes([1 if payload else 183, discontinuity << 7]) * (discontinuity or not payload)
    flags = bool(adaptation) << 5 | payload << 4 | counter % 16
    return (struct.pack("!BHB", sync, pid, flags) + adaptation).ljust(188, b"\xff")


def seven(number):
    return b"".join(ts(7 * number + each) for each in range(7))


def numbered(*runs, **options):
    return [rtp(number, **options) for run in runs for number in run]


def chunks(data, size):
    return [data[start:start + size] for start in range(0, len(data), size)]


def without(items, *places):
    return [item for place, item in enumerate(items) if place not in places]


def fragments(packet, size=512):
    if packet[0] >> 4 == 6:
        parts = chunks(packet[40:], size)
        return [packet[:4] + struct.pack("!HB", 8 + len(part), 44) + packet[7:40]
                + struct.pack("!BxHI", 17, place * size | (place + 1 < len(parts)), 1) + part
                for place, part in enumerate(parts)]
    parts, result = chunks(packet[20:], size), []
    for place, part in enumerate(parts):
        start = packet[:2] + struct.pack("!HHH", 20 + len(part), 1, place * size // 8
                                         | (place + 1 < len(parts)) << 13) + packet[8:10]
        result.append(start + frames.checksum(start + packet[12:20]) + packet[12:20] + part)
    return result


def to_port(packet, port):
    """Its checksum no longer fits, which a switch does not look at."""
    place = 42 if packet[0] >> 4 == 6 else 22
    return packet[:place] + port.to_bytes(2, "big") + packet[place + 2:]


def packets(name, source, group):
    whole = [frames.udp(source, group, payload) for payload in CASES[name][0]]
    return [part for each in whole for part in fragments(each)] if "fragment" in name else whole


def counted(row):
    """In the form of `expected`."""
    return (row["packets"],
            row["rtp"] and tuple(row["rtp"][key] for key in ("lost", "duplicates", "reordered")),
            row["ts"] and (row["ts"]["continuity_errors"], row["ts"]["sync_errors"]))


def expected(name):
    return len(CASES[name][0]), *CASES[name][1:]


_random = random.Random(1)
_START = [ts(counter) for counter in range(6)]
_LOOSE = chunks(b"".join(seven(number) for number in range(12)), 1448)
_EXTRAS = b"csrc" + b"\xbe\xde\0\1" + b"more"

# The payloads; lost, duplicates and reordered; continuity and sync errors.
CASES = {
    "clean": (numbered(range(20)), (0, 0, 0), None),
    "each apart": (numbered(range(8), [10, 11, 11, 13, 12, 12, 3], range(17, 20)), (5, 3, 1), None),
    "loss at once": (numbered([0], range(2, 10)), (1, 0, 0), None),
    "all twice": (numbered(sorted([*range(10)] * 2)), (0, 10, 0), None),
    "wrap": (numbered(range(65528, 65535), [65537, 65535], range(65538, 65541)), (1, 0, 1), None),
    "very late": (numbered(range(8), range(2000, 2004), [8, 9], [2004]), (1990, 0, 2), None),
    "window reused": (numbered(range(8), [2500, 4100, 4099, 4101]), (4090, 0, 1), None),
    "before the first": (numbered([5, 4], range(6, 12)), (0, 0, 1), None),
    "window reused in order": (numbered(range(8), [2500], range(4090, 4097), [4099, 4097]),
                               (4082, 0, 1), None),
    "before the first, loss": (numbered([5, 6, 8, 4], range(9, 15)), (1, 0, 1), None),
    "new ssrc": (numbered(range(8)) + numbered([100, 101, 103], ssrc=8), (1, 0, 0), None),
    "new numbers": (numbered(range(8), range(30000, 30004), range(9000, 9004)), (0, 0, 0), None),
    "new timestamps": (numbered(range(8)) + numbered(range(900, 904), timestamp=2**30),
                       (0, 0, 0), None),
    "strays": (numbered(range(8), [40000], [8]) + [b"", b"\x80", rtp(1, kind=200), rtp(9)],
               (0, 0, 0), None),
    "noise": ([b"\x80" + _random.randbytes(187) for _ in range(40)], None, None),
    "constant": ([rtp(1)] * 20, None, None),
    "slow counter": (numbered(sorted([*range(8)] * 6)), None, None),
    "pairs": (numbered(*([first, first + 1] for first in range(0, 80, 10))), None, None),
    "text with a G": ([b"GET /".ljust(400)] * 12, None, None),
    "ts": ([seven(number) for number in range(8)], None, (0, 0)),
    "ts loss": ([seven(number) for number in (0, 1, 3, 4, 7)], None, (2, 0)),
    "ts no errors": (_START + [ts(9, NULL_PID), ts(3, NULL_PID), ts(5, payload=False), ts(6), ts(6),
                               ts(12, discontinuity=True), ts(1, 0x101), ts(13),
                               ts(2, payload=False, discontinuity=True), ts(3), b"short", ts(4)],
                     None, (0, 0)),
    "ts two repeats": (_START + [ts(5), ts(5), ts(6)], None, (1, 0)),
    "ts no payload": (_START + [ts(5, payload=False)] * 3 + [ts(6)], None, (0, 0)),
    "ts empty adaptation": (_START + [b"\x47\1\0\x39\0".ljust(188, b"\xff")], None, (1, 0)),
    "ts sync": (_START + [ts(6, sync=0) + ts(7) + ts(8, sync=1), ts(9)], None, (0, 2)),
    "ts cut anywhere": (_LOOSE, None, (0, 0)),
    "ts cut anywhere, loss": (without(_LOOSE, 4), None, (0, 1)),
    "ts cut small": (_LOOSE[:2] + [_LOOSE[2][:20], _LOOSE[2][20:]] + _LOOSE[3:], None, (0, 0)),
    "ts cut where it looks like rtp": ([each.replace(b"\xff", b"\x80") for each in _LOOSE],
                                       None, (0, 0)),
    "ts cut in a header": ([rtp(number, seven(number)) for number in range(5)]
                           + [rtp(5, seven(5) + seven(6)[:3] + b"\x1f\0\3", first=0xA0)],
                           (0, 0, 0), (0, 0)),
    "ts in rtp": ([rtp(number, seven(number), kind=33) for number in without(range(10), 6)],
                  (1, 0, 0), (1, 0)),
    "ts in rtp with extras": ([rtp(number, _EXTRAS + seven(number) + b"\0\0\3", first=0xB1)
                               for number in without(range(10), 6)], (1, 0, 0), (1, 0)),
    "ts in rtp, restart": ([rtp(number, seven(number), ssrc=ssrc) for ssrc in (1, 2)
                            for number in range(6)], (0, 0, 0), (0, 0)),
    "fragments": ([rtp(number, seven(number)) for number in range(10)], (0, 0, 0), (0, 0)),
}
