# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Checks that each folder includes only itself and the folders before it.

Usage: check_layers.py [ROOT]
"""

import re
import sys
from pathlib import Path
from typing import Iterator

# For each tree, its folders from the lowest up. All may use include/, which uses nothing else.
# "" stands for the files directly in the tree, unless one is named itself.
LAYERS = {
    "include": ["", "meter"],
    "bpf": ["tables.h", "parse", "decide", "forward", ""],
    "agent": ["base", "wire", "policy", "policy/yaml", "protocol", "protocol/host",
              "protocol/router", "protocol/snoop", "protocol/proxy",
              "kernel", "datapath", "streams", "bridge",
              "output", "control", "daemon", "replay", "cli"],
}
INCLUDE = re.compile(r'\s*#\s*include\s*["<]([^">]+)[">]')


def rank(tree: Path, path: Path) -> int | None:
    layers = LAYERS[tree.name]
    name = path.relative_to(tree).as_posix()
    for layer in name, name.rpartition("/")[0]:
        if layer in layers:
            return layers.index(layer)
    return None


def find_included(root: Path, path: Path, name: str) -> Path | None:
    """None for a system header or a generated one."""
    own_tree = root / path.relative_to(root).parts[0]
    for directory in path.parent, own_tree, *(root / tree for tree in LAYERS):
        found = (directory / name).resolve()
        if found.is_file() and found.is_relative_to(root):
            return found
    return None


def check_file(root: Path, tree: Path, path: Path) -> Iterator[str]:
    own = rank(tree, path)
    if own is None:
        yield f"{path.relative_to(root)}: its folder has no place in LAYERS of check_layers.py"
        return
    for number, line in enumerate(path.read_text().splitlines(), 1):
        match = INCLUDE.match(line)
        included = find_included(root, path, match[1]) if match else None
        if not included or included.is_relative_to(root / "include"):
            continue
        if not included.is_relative_to(tree) or (rank(tree, included) or 0) > own:
            yield (f"{path.relative_to(root)}:{number}: includes {included.relative_to(root)}, "
                   "which is not in a lower layer")


def main() -> int:
    root = Path(sys.argv[1] if len(sys.argv) > 1 else ".").resolve()
    faults = [fault for tree in LAYERS for path in sorted((root / tree).rglob("*.[ch]"))
              for fault in check_file(root, root / tree, path)]
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
