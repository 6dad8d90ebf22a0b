# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# `make bench` compares mcsnoop with the kernel bridge. docs/benchmarks.md explains ONLY, QUICK
# and PUBLISH.

BENCH_LOAD := $(BUILD)/bench/load

$(BENCH_LOAD).sequence.o: tests/bench/sequence.bpf.c | check-tools
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) -c -o $@ $<

$(BENCH_LOAD): $(filter-out %.bpf.c,$(wildcard tests/bench/*.[ch])) $(BENCH_LOAD).sequence.o
	$(CC) $(SOURCE_FLAGS) $(WARNINGS) $(CFLAGS) -o $@ $(filter %.c,$^) -Wl,--as-needed \
		$(LIBRARY_LIBS)

.PHONY: bench run-bench
bench: need-root
	@$(PACKAGES) install build bench
	@$(MAKE) -s $(IN_PARALLEL) run-bench $(AND_HAND_BACK)

run-bench: $(BUILD)/mcsnoop $(BENCH_LOAD)
	@$(WITH_BINARY) MCSNOOP_LOAD=$(abspath $(BENCH_LOAD)) PYTHONPATH=tests/integration \
		$(PYTHON) tests/bench/bench.py --output $(BUILD)/bench $(if $(QUICK),--quick) \
		$(if $(PUBLISH),--publish) $(ONLY)
