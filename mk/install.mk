# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# install, uninstall and deb.

PREFIX ?= /usr/local
SBINDIR ?= $(PREFIX)/sbin
DATADIR ?= $(PREFIX)/share
UNITDIR ?= $(PREFIX)/lib/systemd/system
ZSHDIR ?= $(DATADIR)/zsh/site-functions
UNITS := $(notdir $(wildcard config/*.service))

# One list serves install and uninstall: $(1) is run with a mode, a source and a destination.
define each_installed_file
$(1) 755 $(BUILD)/mcsnoop "$(DESTDIR)$(SBINDIR)/mcsnoop"; \
for unit in $(UNITS); do $(1) 644 config/$$unit "$(DESTDIR)$(UNITDIR)/$$unit"; done; \
$(1) 644 docs/man/mcsnoop.8 "$(DESTDIR)$(DATADIR)/man/man8/mcsnoop.8"; \
$(1) 644 docs/man/mcsnoop.yaml.5 "$(DESTDIR)$(DATADIR)/man/man5/mcsnoop.yaml.5"; \
$(1) 644 config/completions/mcsnoop.bash \
	"$(DESTDIR)$(DATADIR)/bash-completion/completions/mcsnoop"; \
$(1) 644 config/completions/_mcsnoop "$(DESTDIR)$(ZSHDIR)/_mcsnoop"; \
for file in config/mcsnoop.schema.json config/prometheus/alerts.yml; do \
	$(1) 644 $$file "$(DESTDIR)$(DATADIR)/mcsnoop/$${file##*/}"; done; \
for file in config/*.yaml; do \
	$(1) 644 $$file "$(DESTDIR)$(DATADIR)/doc/mcsnoop/examples/$${file##*/}"; done
endef

.PHONY: install uninstall deb
install: $(BUILD)/mcsnoop
	@set -e; put() { install -vD -m "$$@"; }; $(call each_installed_file,put)
	sed -i 's|/usr/sbin/mcsnoop|$(SBINDIR)/mcsnoop|' $(UNITS:%="$(DESTDIR)$(UNITDIR)/%")

uninstall:
	@set -e; remove() { rm -vf "$$3"; }; $(call each_installed_file,remove)
	@for directory in mcsnoop doc/mcsnoop/examples doc/mcsnoop; do \
		path="$(DESTDIR)$(DATADIR)/$$directory"; \
		[ ! -d "$$path" ] || rmdir --ignore-fail-on-non-empty "$$path"; done

# dpkg-buildpackage writes beside its source tree, and cleans that tree, so it gets a copy.
deb:
	rm -rf $(BUILD)/deb
	mkdir -p $(BUILD)/deb/mcsnoop
	cp -pR Makefile README.md scripts mk agent bpf include config docs debian \
		$(BUILD)/deb/mcsnoop
	cd $(BUILD)/deb/mcsnoop && env -u MAKEFLAGS -u BUILD dpkg-buildpackage --build=binary --no-sign
	cp $(BUILD)/deb/mcsnoop_$(VERSION)_*.deb $(BUILD)
