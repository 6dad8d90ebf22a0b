# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Usage: literal_seeds.py FOLDER SOURCE.c...

Writes each string of the C tests that looks like YAML into the folder, as a seed.
"""

import re
import sys
from pathlib import Path

LITERAL = rb'"((?:[^"\\\n]|\\.)*)"'


def main(folder: str, *sources: str) -> None:
    for source in map(Path, sources):
        for number, adjacent in enumerate(re.finditer(rb"(?:%s\s*)+" % LITERAL,
                                                      source.read_bytes())):
            text = b"".join(re.findall(LITERAL, adjacent[0])).decode("unicode_escape")
            if ":" in text:
                seed = Path(folder, f"{source.stem}-{number}")
                seed.write_bytes(text.encode("latin-1", "replace"))


if __name__ == "__main__":
    main(*sys.argv[1:])
