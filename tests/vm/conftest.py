# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The fixtures of the integration tests."""

from integration.conftest import *  # noqa: F401,F403
