# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# cmocka tests under ASan and UBSan. tests/unit mirrors agent: each FOLDER/test_NAME.c is one
# program, and all of them may use what is in support.

SANITIZE := -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
UNIT_MAINS := $(sort $(wildcard tests/unit/*/test_*.c))
UNIT_TESTS := $(UNIT_MAINS:tests/unit/%.c=$(BUILD)/unit/%)
SANITIZED_SOURCES := $(filter-out agent/cli/main.c,$(AGENT_SOURCES)) \
	$(wildcard tests/unit/support/*.c)
SANITIZED_OBJECTS := $(SANITIZED_SOURCES:%.c=$(BUILD)/sanitized/%.o)

$(BUILD)/sanitized/%.o: %.c | $(SKELETON)
	@mkdir -p $(@D)
	$(CC) $(SOURCE_FLAGS) -Itests/unit/support $(WARNINGS) $(SANITIZE) -MD -MP -c -o $@ $<

$(BUILD)/sanitized/libmcsnoop.a: $(SANITIZED_OBJECTS)
	@rm -f $@
	@$(AR) qcs $@ $^

$(BUILD)/unit/%: $(BUILD)/sanitized/tests/unit/%.o $(BUILD)/sanitized/libmcsnoop.a
	@mkdir -p $(@D)
	$(CC) $(SANITIZE) -o $@ $^ $(LIBRARY_LIBS) -lcmocka

.SECONDARY: $(UNIT_MAINS:%.c=$(BUILD)/sanitized/%.o)
.PHONY: test-unit
test-unit: $(UNIT_TESTS)
	@status=0; for test in $^; do echo "$$test"; $$test || status=1; done; exit $$status

-include $(SANITIZED_OBJECTS:.o=.d) $(UNIT_MAINS:%.c=$(BUILD)/sanitized/%.d)
