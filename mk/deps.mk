# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# Packages. Tools and libraries are looked up while make reads this file, so a target that installs
# some does its work in a second make.

JOBS ?= $(shell nproc)
PYTHON := /usr/bin/python3
PACKAGES = CC='$(CC)' CLANG='$(CLANG)' BPFTOOL='$(BPFTOOL)' PKG_CONFIG='$(PKG_CONFIG)' \
	scripts/packages
IN_PARALLEL = --no-print-directory $(if $(filter -j%,$(MAKEFLAGS)),,-j$(JOBS))
# Ends a recipe line. What was built under sudo goes to the user, whose next plain make needs it.
AND_HAND_BACK = ; status=$$?; $(if $(SUDO_UID),chown -hR $(SUDO_UID):$(SUDO_GID) $(BUILD);) \
	exit $$status

check-tools:
	@$(PACKAGES) check build
