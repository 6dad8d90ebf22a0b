# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# Builds build/mcsnoop. Tests, linters, benchmarks and packaging are in mk/.

VERSION := 0.2.0
BUILD ?= build
CLANG ?= clang
BPFTOOL ?= $(firstword $(wildcard /usr/lib/linux-tools/*/bpftool /usr/sbin/bpftool) bpftool)
PKG_CONFIG ?= pkg-config

LIBRARIES := libbpf yaml-0.1 libmnl libevent_core libevent_extra jansson libpcap libcap ncursesw \
	zlib
WARNINGS := -Wall -Wextra -Werror -Wconversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes \
	-Wformat=2 -Wundef -Wvla -Wwrite-strings -Wpointer-arith -Wimplicit-fallthrough
HARDENING := -fPIE -fstack-protector-strong -fstack-clash-protection \
	-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2
CFLAGS ?= -O2 -g
SOURCE_FLAGS = -std=gnu11 -D_GNU_SOURCE -DMCSNOOP_VERSION='"$(VERSION)"' -Iinclude -Iagent \
	-isystem $(BUILD)/skeleton $(LIBRARY_FLAGS)
LIBRARY_FLAGS := $(filter -I%,$(shell $(PKG_CONFIG) --cflags $(LIBRARIES) 2>/dev/null))
LIBRARY_LIBS := $(shell $(PKG_CONFIG) --libs $(LIBRARIES) 2>/dev/null)
BPF_FLAGS = -target bpf -mcpu=v3 -std=gnu11 -O2 -g -Iinclude -Ibpf -ffile-prefix-map=$(CURDIR)=. \
	-idirafter /usr/include/$(shell $(CC) -print-multiarch) -Wall -Wextra -Werror -Wshadow

AGENT_SOURCES := $(sort $(wildcard agent/*/*.c agent/*/*/*.c))
AGENT_OBJECTS := $(AGENT_SOURCES:%.c=$(BUILD)/%.o)
SKELETON := $(BUILD)/skeleton/mcsnoop.skel.h

.DELETE_ON_ERROR:
.PHONY: all clean check-tools
all: $(BUILD)/mcsnoop

$(BUILD)/mcsnoop: $(AGENT_OBJECTS)
	$(CC) $(CFLAGS) -pie -Wl,-z,relro,-z,now,--as-needed $(LDFLAGS) -o $@ $^ $(LIBRARY_LIBS)

$(BUILD)/agent/%.o: agent/%.c | $(SKELETON)
	@mkdir -p $(@D)
	$(CC) $(SOURCE_FLAGS) $(WARNINGS) $(CPPFLAGS) $(HARDENING) $(CFLAGS) -MD -MP -c -o $@ $<

$(BUILD)/bpf/mcsnoop.bpf.o: bpf/mcsnoop.bpf.c $(wildcard bpf/*.h bpf/*/*.h include/*.h \
		include/*/*.h) | check-tools
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) -c -o $@ $<

# Linking the object first leaves the DWARF out of the binary and keeps the BTF.
$(SKELETON): $(BUILD)/bpf/mcsnoop.bpf.o
	@mkdir -p $(@D)
	$(BPFTOOL) gen object $(BUILD)/bpf/linked.o $<
	{ echo '/* NOLINTBEGIN */' && $(BPFTOOL) gen skeleton $(BUILD)/bpf/linked.o name mcsnoop_bpf && \
		echo '/* NOLINTEND */'; } > $@

clean:
	rm -rf $(BUILD)

-include $(AGENT_OBJECTS:.o=.d)
include $(sort $(wildcard mk/*.mk))
