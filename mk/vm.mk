# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# `make test-vm` runs tests/vm on Debian's 6.1 kernel under QEMU, with the integration harness.

.PHONY: test-vm
test-vm: $(BUILD)/mcsnoop $(RELEASED_BINARY)
	tests/vm/run $(BUILD)/vm $(WITH_BINARY) PYTHONPATH=tests:tests/integration \
		PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(PYTHON) -m pytest -v --color=no \
		-c tests/integration/pytest.ini --rootdir . tests/vm $(PYTEST_ARGS)
