# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# `make lint` runs every linter, in parallel, and installs nothing.

find_sources = $(sort $(shell find $(wildcard $(1)) -type f -name '$(2)'))
LINT_C := $(call find_sources,agent bpf scripts tests,*.c)
LINT_HEADERS := $(call find_sources,agent bpf include tests,*.h)
TYPED_PYTHON := $(filter-out tests/integration/% %/conftest.py, \
	$(shell find tests scripts -name '*.py' ! -name 'test_*'))
SHELL_SCRIPTS = $(shell grep -rlE '^.(!/.*(/| )(ba)?sh| shellcheck shell=.*)$$' \
	$(wildcard .ci config debian/*inst debian/*rm scripts tests))
QUEUE_HEADER := $(firstword $(wildcard /usr/include/*/sys/queue.h /usr/include/sys/queue.h))
TIDY_STAMPS := $(LINT_C:%=$(BUILD)/tidy/%.ok)
LINTERS := lint-format lint-cppcheck lint-tidy lint-python lint-shell lint-keys lint-layers

.PHONY: lint $(LINTERS)
lint:
	@$(PACKAGES) check build lint
	@$(MAKE) $(IN_PARALLEL) --keep-going --output-sync $(LINTERS)
	@echo "lint: clean"

lint-format:
	@clang-format --dry-run --Werror $(LINT_C) $(LINT_HEADERS)

lint-tidy: $(TIDY_STAMPS)

$(BUILD)/tidy/%.ok: TIDY_FLAGS = $(SOURCE_FLAGS) -Itests -Itests/unit/support -Itests/bpf
$(BUILD)/tidy/%.bpf.c.ok: TIDY_FLAGS = $(BPF_FLAGS)
$(BUILD)/tidy/%.ok: % $(LINT_HEADERS) .clang-tidy | $(SKELETON)
	@mkdir -p $(@D)
	@clang-tidy --quiet $< -- $(TIDY_FLAGS) -fno-caret-diagnostics
	@touch $@

# cppcheck takes `error = step() ?: error` for a self-assignment. clang-tidy finds real ones.
lint-cppcheck:
	@cppcheck --quiet --error-exitcode=1 --inline-suppr --std=c11 -Iinclude -Iagent -Ibpf \
		--enable=warning,style,performance,portability --suppress=selfAssignment \
		--include=scripts/cppcheck-macros.h --suppress='*:$(QUEUE_HEADER)' --include=$(QUEUE_HEADER) \
		-DMCSNOOP_VERSION='"$(VERSION)"' agent bpf

lint-python:
	@flake8 .
	@mypy --cache-dir $(BUILD)/mypy --no-error-summary $(TYPED_PYTHON)

lint-shell:
	@shellcheck $(SHELL_SCRIPTS)

lint-layers:
	@$(PYTHON) -B scripts/check_layers.py
