# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# `make test-captures CAPTURES=FOLDER` replays other projects' captures, which we do not ship.

.PHONY: test-captures
test-captures: $(BUILD)/mcsnoop
	@[ -d "$(CAPTURES)" ] || { echo "CAPTURES must name the folder of the captures;" \
		"docs/testing.md lists them" >&2; exit 64; }
	$(WITH_BINARY) MCSNOOP_CAPTURES="$(CAPTURES)" PYTHONPATH=tests/integration \
		$(PYTHON) -m pytest -q -c tests/integration/pytest.ini --rootdir . tests/captures \
		$(PYTEST_ARGS)
