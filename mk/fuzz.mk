# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# libFuzzer targets: tests/fuzz/fuzz_NAME.c is one, and starts from the seeds of the same name.
#   make test-fuzz               each for a fixed number of runs from a fixed seed
#   make fuzz FUZZ_SECONDS=300   each for that long, building on the corpus of earlier runs
# FUZZERS=NAME picks one. An input that fails is left in build/fuzz/, and `build/fuzz/fuzz_NAME FILE`
# runs it again. The target `bpf` needs root.

FUZZERS ?= $(patsubst tests/fuzz/fuzz_%.c,%,$(sort $(wildcard tests/fuzz/fuzz_*.c)))
FUZZ_SECONDS ?= 60
FUZZ := $(BUILD)/fuzz
FUZZ_FLAGS := -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all
FUZZ_SOURCES := $(filter $(addprefix agent/,base/% wire/% protocol/% policy/% replay/% \
	control/request.c output/% streams/figures.c streams/measure.c),$(AGENT_SOURCES)) \
	tests/unit/support/craft.c tests/unit/support/craft_cases.c tests/bpf/frame.c tests/bpf/programs.c
FUZZ_OBJECTS := $(FUZZ_SOURCES:%.c=$(FUZZ)/%.o)
FUZZ_MAINS := $(patsubst %.c,$(FUZZ)/%.o,$(wildcard tests/fuzz/*.c))

FUZZ_RUNS := 20000
fuzz-briefly-core fuzz-briefly-policy: FUZZ_RUNS := 3000
fuzz-briefly-replay: FUZZ_RUNS := 500

$(FUZZ)/%.o: %.c | $(SKELETON)
	@mkdir -p $(@D)
	$(CLANG) $(SOURCE_FLAGS) -Itests/unit/support -Itests/bpf -Wall -Wextra -Werror $(FUZZ_FLAGS) \
		-fsanitize=fuzzer-no-link -MD -MP -c -o $@ $<

$(FUZZ)/libmcsnoop.a: $(FUZZ_OBJECTS)
	@rm -f $@
	@$(AR) qcs $@ $^

$(FUZZ)/fuzz_%: $(FUZZ)/tests/fuzz/fuzz_%.o $(FUZZ)/libmcsnoop.a
	$(CLANG) $(FUZZ_FLAGS) -fsanitize=fuzzer -o $@ $^ $(LIBRARY_LIBS)

$(FUZZ)/write_seeds: $(FUZZ)/tests/fuzz/write_seeds.o $(FUZZ)/libmcsnoop.a
	$(CLANG) $(FUZZ_FLAGS) -o $@ $^ $(LIBRARY_LIBS)

$(FUZZ)/seeds.ok: $(FUZZ)/write_seeds $(wildcard tests/fuzz/*_seeds.py) \
		$(wildcard config/*.yaml tests/unit/policy/test_policy*.c)
	@rm -rf $(FUZZ)/seeds
	@mkdir -p $(addprefix $(FUZZ)/seeds/,bpf capture core decode policy replay request)
	cd $(FUZZ)/seeds && ../write_seeds
	cp $(FUZZ)/seeds/replay/* $(FUZZ)/seeds/capture
	PYTHONPATH=tests/integration $(PYTHON) -B tests/fuzz/capture_seeds.py \
		$(FUZZ)/seeds/capture $(FUZZ)/seeds/replay
	cp $(filter %.yaml,$^) $(FUZZ)/seeds/policy
	$(PYTHON) tests/fuzz/literal_seeds.py $(FUZZ)/seeds/policy $(filter %.c,$^)
	@touch $@

# Arguments: the corpus that grows, and libFuzzer's options. The log is shown only on failure.
define run_fuzzer
@mkdir -p $(1)
@$< $(2) -timeout=60 -artifact_prefix=$(FUZZ)/$*- $(1) $(FUZZ)/seeds/$* >$(FUZZ)/$*.log 2>&1 \
	|| { tail -n 60 $(FUZZ)/$*.log; exit 1; }
@echo "fuzz_$*: $$(grep '^Done' $(FUZZ)/$*.log)"
endef

fuzz-briefly-%: $(FUZZ)/fuzz_% $(FUZZ)/seeds.ok
	@rm -rf $(FUZZ)/brief/$*
	$(call run_fuzzer,$(FUZZ)/brief/$*,-seed=1 -runs=$(FUZZ_RUNS))

fuzz-at-length-%: $(FUZZ)/fuzz_% $(FUZZ)/seeds.ok
	$(call run_fuzzer,$(FUZZ)/corpus/$*,-max_total_time=$(FUZZ_SECONDS))

.SECONDARY: $(FUZZ_MAINS) $(addprefix $(FUZZ)/fuzz_,$(FUZZERS))
.PHONY: test-fuzz fuzz
test-fuzz: $(addprefix fuzz-briefly-,$(FUZZERS))
fuzz: $(addprefix fuzz-at-length-,$(FUZZERS))
test-fuzz fuzz: $(if $(filter bpf,$(FUZZERS)),need-root)

-include $(FUZZ_OBJECTS:.o=.d) $(FUZZ_MAINS:.o=.d)
