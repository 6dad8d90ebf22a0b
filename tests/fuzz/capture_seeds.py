# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Writes each tunnel of the replay tests into the given folders: as a frame, in a pcapng file, and
in a gzipped one."""

import gzip
import sys
from pathlib import Path

from harness.messages import join, query
from test_replay_formats import TUNNELS, Pcapng, tunnelled

for number, kind in enumerate(TUNNELS):
    frames = [tunnelled(kind, 1, packet)[0]
              for packet in (query("198.18.0.1"), join("fe80::a", "ff15::1"))]
    file = Pcapng("<>"[number % 2]).interface(options=[(2, b"eth0"), (9, b"\x06"), (14, bytes(8))])
    file.interface().packet(0, 0, frames[0]).packet(1, 300, frames[1])
    file.block(3, "I", len(frames[1]), data=frames[1])
    for folder in map(Path, sys.argv[1:]):
        (folder / kind).write_bytes(frames[1])
        (folder / f"{kind}.pcapng").write_bytes(file.bytes)
        (folder / f"{kind}.gz").write_bytes(gzip.compress(file.bytes, mtime=0))
