# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Measures mcsnoop beside the kernel bridge's snooping. docs/benchmarks.md has the method."""

import argparse
import os
import platform
import re
import sys
import time
from pathlib import Path

import bridges
import chart
import forwarding
import hypervisor
import latency
import memberships
import programs
import streams
import vxlan
from rig import Effort, WrongResult
from tables import Table, replace_block

DOCS = Path(__file__).resolve().parents[2] / "docs"
FULL = Effort(rounds=7, milliseconds=200, divisor=1)
QUICK = Effort(rounds=1, milliseconds=20, divisor=10)

# Memory comes first, before other sections have left half-empty slabs behind.
SECTIONS = {
    "memory": memberships.memory,
    "hypervisor": hypervisor.hypervisor,
    "firewall": hypervisor.hypervisor_with_firewall,
    "forwarding": forwarding.forwarding,
    "ipv6": forwarding.forwarding_ipv6,
    "shapes": forwarding.shapes,
    "rules": forwarding.rules,
    "tcp": forwarding.tcp,
    "joins": memberships.joins,
    "storm": programs.storm,
    "programs": programs.programs,
    "streams": streams.streams,
    "latency": latency.latency,
    "stalls": latency.stalls,
    "idle": latency.idle_cpu,
    "bridges": bridges.bridges,
    "vxlan": vxlan.vxlan,
    "growth": memberships.growth,
}


def machine() -> str:
    cpus = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", cpus)
    release = re.split(r"[^\d.]", platform.release())[0]
    return (f"Measured on Linux {release} with {len(os.sched_getaffinity(0))} "
            f"{'virtual ' if ' hypervisor' in cpus else ''}CPUs "
            f"({model[1] if model else platform.machine()}).")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"default: all of {', '.join(SECTIONS)}")
    parser.add_argument("--output", type=Path, required=True, help="for the tables and the chart")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="only shows that the benchmark works")
    mode.add_argument("--publish", action="store_true", help="rewrites docs/benchmarks.md")
    arguments = parser.parse_args()
    for name in arguments.sections:
        if name not in SECTIONS:
            parser.error(f"there is no section {name}; choose from {', '.join(SECTIONS)}")
    return arguments


def publish(blocks: dict[str, str]) -> None:
    path = DOCS / "benchmarks.md"
    page = path.read_text()
    for name, text in blocks.items():
        page = replace_block(page, name, text)
    path.write_text(page)


def main() -> int:
    arguments = parse_arguments()
    blocks = {"machine": machine()}
    tables: list[Table] = []
    failed = []
    print(blocks["machine"], "These quick figures mean nothing." if arguments.quick else "")
    for name in arguments.sections or SECTIONS:
        start = time.monotonic()
        try:
            measured = SECTIONS[name](QUICK if arguments.quick else FULL)
        except (WrongResult, AssertionError) as error:
            print(f"\n## {name}\n\nFAILED: {error}", flush=True)
            failed.append(name)
            continue
        tables += measured
        blocks[name] = "\n\n".join(table.markdown() for table in measured)
        print(f"\n## {name} ({time.monotonic() - start:.0f} s)\n\n{blocks[name]}", flush=True)

    arguments.output.mkdir(parents=True, exist_ok=True)
    (arguments.output / "results.md").write_text(
        "".join(f"## {name}\n\n{text}\n\n" for name, text in blocks.items()))
    chart.draw(tables, arguments.output / "benchmarks.svg")
    if failed:
        print(f"\nFailed, so nothing is published: {', '.join(failed)}", file=sys.stderr)
        return 1
    if arguments.publish:
        if not arguments.sections:
            chart.draw(tables, DOCS / "benchmarks.svg")
            blocks["chart"] = "![The main ratios to the kernel](benchmarks.svg)"
        publish(blocks)
    return 0


if __name__ == "__main__":
    sys.exit(main())
