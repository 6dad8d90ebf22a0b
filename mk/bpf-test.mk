# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# cmocka tests of the real BPF programs. They need root, and make their own network namespace.

BPF_TEST_OBJECTS := $(patsubst %.c,$(BUILD)/sanitized/%.o,\
	$(filter-out %.bpf.c,$(wildcard tests/bpf/*.c)))

$(BPF_TEST_OBJECTS): $(SKELETON)

$(BUILD)/test_bpf.race.o: tests/bpf/race.bpf.c tests/bpf/race.h $(SKELETON)
	$(CLANG) $(BPF_FLAGS) -c -o $@ $<

$(BUILD)/test_bpf: $(BPF_TEST_OBJECTS) $(BUILD)/sanitized/libmcsnoop.a | $(BUILD)/test_bpf.race.o
	$(CC) $(SANITIZE) -o $@ $^ $(LIBRARY_LIBS) -lcmocka

.PHONY: test-bpf
test-bpf: need-root $(BUILD)/test_bpf
	$(BUILD)/test_bpf

-include $(BPF_TEST_OBJECTS:.o=.d)
