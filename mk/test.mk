# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# `make test` runs every suite, and `make demo` shows the product at work. Both need root.

TEST_SUITES := test-unit test-bpf test-fuzz test-integration $(TEST_SUITES) test-vm
# The integration tests mostly wait, so they get more workers than there are cores.
TEST_WORKERS ?= 6
WITH_BINARY = MCSNOOP=$(abspath $(BUILD)/mcsnoop) BPFTOOL=$(BPFTOOL) PYTHONDONTWRITEBYTECODE=1 \
	MCSNOOP_0_1_0=$(abspath $(RELEASED_BINARY))
RELEASED_BINARY := $(RELEASED)/mcsnoop

.PHONY: test test-integration demo run-demo need-root
need-root:
	@[ "$$(id -u)" = 0 ] || { echo "This needs root: sudo make $(MAKECMDGOALS)" >&2; exit 77; }

test: need-root
	@$(PACKAGES) install build test
	@$(MAKE) $(IN_PARALLEL) run-suites $(AND_HAND_BACK)

.PHONY: run-suites
run-suites: all
	+@MAKE='$(MAKE)' scripts/run-suites $(TEST_SUITES)

$(RELEASED_BINARY):
	@tests/service/build-release $(RELEASED_COMMIT) $(RELEASED) all

test-integration: need-root $(BUILD)/mcsnoop $(RELEASED_BINARY)
	$(WITH_BINARY) $(PYTHON) -m pytest -q -n $(TEST_WORKERS) tests/integration $(PYTEST_ARGS)

demo: need-root
	@$(PACKAGES) install build demo
	@$(MAKE) -s $(IN_PARALLEL) run-demo $(AND_HAND_BACK)

run-demo: $(BUILD)/mcsnoop
	@$(WITH_BINARY) PYTHONPATH=tests/integration $(PYTHON) tests/demo/demo.py
