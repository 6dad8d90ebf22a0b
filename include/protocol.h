// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Wire constants that the BPF parser and the agent's codecs share. */
#pragma once

enum family {
    FAMILY_IPV4,
    FAMILY_IPV6,
    FAMILY_COUNT
};

enum igmp_type {
    IGMP_TYPE_QUERY = 0x11,
    IGMP_TYPE_V1_REPORT = 0x12,
    IGMP_TYPE_DVMRP = 0x13,
    IGMP_TYPE_PIM_V1 = 0x14,
    IGMP_TYPE_V2_REPORT = 0x16,
    IGMP_TYPE_V2_LEAVE = 0x17,
    IGMP_TYPE_V3_REPORT = 0x22,
    IGMP_TYPE_ADVERTISEMENT = 0x30,
    IGMP_TYPE_SOLICITATION = 0x31,
    IGMP_TYPE_TERMINATION = 0x32,
};

enum mld_type {
    MLD_TYPE_QUERY = 130,
    MLD_TYPE_V1_REPORT = 131,
    MLD_TYPE_V1_DONE = 132,
    MLD_TYPE_V2_REPORT = 143,
    MLD_TYPE_ADVERTISEMENT = 151,
    MLD_TYPE_SOLICITATION = 152,
    MLD_TYPE_TERMINATION = 153,
};

#define PIM_V2_HELLO 0x20

/* The longest IP packet that is snooped. */
#define MESSAGE_MAX_BYTES 16384
/* IPv6 extension headers walked on the way to an MLD or PIM message. */
#define EXTENSION_HEADER_MAX 4
/* A port's number is the bridge's own for it (1 to 1023). Number 0 is the bridge device. */
#define PORT_COUNT 1024
#define PORT_LOCAL 0
#define PORT_WORDS (PORT_COUNT / 64)
/* VLAN 0 holds the untagged and priority-tagged frames of a bridge that does not filter VLANs. */
#define VLAN_COUNT 4096

/* A VLAN device takes the frames of one kind of tag only. */
enum tag_kind {
    TAG_8021Q,
    TAG_8021AD,
    TAG_KIND_COUNT
};
