# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""What watching a stream adds to a packet."""

import statistics
from functools import partial

from harness import Lab, media
from programs import REPEATS, TC_REDIRECT, Programs
from rig import Effort, Mcsnoop, WrongResult
from tables import Table, figure

# The benchmark's own groups, and others.
WATCHED, OTHERS = ["239.0.0.0/8", "ff15::/16"], ["238.0.0.0/8", "ff18::/16"]
# With seven TS packets, over IPv4 and IPv6.
SIZES = {False: 1370, True: 1390}


def _rig(lab: Lab, groups: list[str]) -> Mcsnoop:
    return Mcsnoop(lab, policy={"watch": [{"group": group, "silence": "1h"} for group in groups]})


def streams(effort: Effort) -> list[Table]:
    rows = []
    with Lab() as lab:
        plain, watching, elsewhere = _rig(lab, []), _rig(lab, WATCHED), _rig(lab, OTHERS)
        for first, (work, rig, packet) in enumerate([
                ("not watched", elsewhere, "ts"), ("RTP", watching, "rtp"),
                ("RTP with seven TS packets", watching, "ts")]):
            for ipv6, size in SIZES.items():
                for each in plain, rig:
                    each.join([1], first=first, ipv6=ipv6)
                without, timed = effort.finer().in_turns(*(
                    partial(Programs(each).time, "ingress", "p0", TC_REDIRECT, REPEATS, ipv6=ipv6,
                            packet=packet, size=size, first=first) for each in (plain, rig)))
                added = [one - other for one, other in zip(timed, without, strict=True)]
                rows.append([work, "IPv6" if ipv6 else "IPv4", figure(without), figure(timed),
                             f"{statistics.median(added):.0f}"])
        measured = [media.counted(row)[1:] for row in watching.agent.show("streams")
                    if row["rtp"]]
        if (sorted(measured, key=str) != [((0, 0, 0), (0, 0))] * 2 + [((0, 0, 0), None)] * 2
                or elsewhere.agent.show("streams")):
            raise WrongResult(f"the streams were not measured as faultless RTP and TS: {measured}")
    titles = ["Stream", "Family", "Without `watch`, ns", "With it, ns", "Added"]
    return [Table(titles, rows)]
