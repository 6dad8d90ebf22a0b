// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What a policy file may hold. mcsnoop.yaml(5) states each of these. */
#pragma once

#define POLICY_MAX_MEBIBYTES 16U
#define POLICY_MAX_BYTES ((size_t)POLICY_MAX_MEBIBYTES << 20)
#define POLICY_MAX_DEPTH 64U
#define POLICY_MAX_VALUES 2000000U
#define POLICY_MAX_EXPANDED_VALUES 10000000U
#define POLICY_MAX_VALUE_BYTES 255U
#define POLICY_MAX_TAG_DIRECTIVES 64U
/* In all lists. At three trie entries a rule, two generations fit the BPF map. */
#define POLICY_MAX_RULES 100000U
#define POLICY_MAX_PORT_ENTRIES 16384U
#define POLICY_MAX_PATTERNS 16384U
#define POLICY_MAX_BRIDGE_PATTERNS 1024U
#define POLICY_MAX_GROUPS 65536U
#define POLICY_MAX_SOURCES 4096U
#define POLICY_MAX_SSM_RANGES 64U
#define POLICY_MAX_WATCHES 1024U
#define POLICY_MAX_NAME_BYTES 64U
#define POLICY_MAX_ALWAYS_FLOOD 256U
/* The rules, members and VLAN entries that come of lists and ranges inside one. */
#define POLICY_MAX_SPREAD_ITEMS 500000U
/* Of errors, and as many of warnings. */
#define POLICY_MAX_DIAGNOSTICS 1000U
