# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# `make keys` writes the schema, config/defaults.yaml and the key reference from the key table.
# `make lint` fails while one of them is stale.

$(BUILD)/dump_keys: scripts/dump_keys.c $(BUILD)/agent/policy/keys.o
	$(CC) $(SOURCE_FLAGS) $(WARNINGS) $(CFLAGS) -o $@ $^ -ljansson

.PHONY: keys lint-keys
keys: $(BUILD)/dump_keys
	$< | $(PYTHON) scripts/key_reference.py

lint-keys: $(BUILD)/dump_keys
	@$< | $(PYTHON) scripts/key_reference.py --check
