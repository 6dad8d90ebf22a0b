# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# `make test-service` installs the package under systemd in a container. It builds two packages,
# which is too slow for `make test`.

# The release that is upgraded from.
RELEASED_COMMIT := 0b49149
RELEASED := $(BUILD)/released/$(RELEASED_COMMIT)

.PHONY: test-service run-service-tests released
test-service: need-root
	@$(PACKAGES) install build deb service
	@$(MAKE) $(IN_PARALLEL) run-service-tests $(AND_HAND_BACK)

run-service-tests: deb released
	MCSNOOP_PACKAGE=$$(echo $(abspath $(BUILD))/mcsnoop_$(VERSION)_*.deb) \
		MCSNOOP_RELEASED=$(abspath $(RELEASED)) PYTHONPATH=tests:tests/integration \
		PYTHONDONTWRITEBYTECODE=1 $(PYTHON) -m pytest -q -n $(TEST_WORKERS) \
		-c tests/integration/pytest.ini --rootdir . tests/service $(PYTEST_ARGS)

released:
	@tests/service/build-release $(RELEASED_COMMIT) $(RELEASED)
