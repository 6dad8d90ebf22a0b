# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The check of the include order that `make lint` runs."""

import subprocess
import sys

import pytest

from harness.agent import ROOT

HEADERS = ["include/maps.h", "bpf/parse/a.h", "bpf/forward/a.h", "agent/base/a.h",
           "agent/policy/yaml/a.h", "agent/daemon/a.h"]


@pytest.mark.parametrize("path, included, allowed", [
    ("agent/control/b.c", '"base/a.h"', True),
    ("agent/control/b.c", '"maps.h"', True),
    ("agent/control/b.c", "<stdio.h>", True),
    ("agent/daemon/b.c", '"a.h"', True),
    ("bpf/b.c", '"forward/a.h"', True),
    ("agent/control/b.c", '"daemon/a.h"', False),
    ("agent/control/b.c", "<daemon/a.h>", False),
    ("agent/control/b.c", '"../daemon/a.h"', False),
    ("agent/policy/b.h", '"policy/yaml/a.h"', False),
    ("agent/cli/b.c", '"parse/a.h"', False),
    ("bpf/decide/b.h", '"forward/a.h"', False),
    ("include/b.h", '"base/a.h"', False),
    ("agent/unlisted/b.c", "<stdio.h>", False),
])
def test_a_folder_includes_only_those_below_it(tmp_path, path, included, allowed):
    for name in *HEADERS, path:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"#include {included}\n" if name == path else "")
    result = subprocess.run([sys.executable, ROOT / "scripts/check_layers.py", tmp_path],
                            capture_output=True, text=True)
    assert (result.returncode, result.stderr.split(":")[0]) == ((0, "") if allowed else (1, path))
