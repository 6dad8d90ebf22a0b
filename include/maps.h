// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Keys and values of the pinned maps. Times are nanoseconds of CLOCK_MONOTONIC, and a set of
 * ports is a bitmap of port numbers.
 *
 * Each bridge has tables of its own, which the programs find by its id (see bpf/tables.h). An agent
 * copies its predecessor's tables, and fills with zeros what their values lack. So a field may be
 * added at the end of an array's value, and a discard reason at the end of its list. Any other
 * change here or in events.h needs a new LAYOUT_VERSION. */
#pragma once

#include <linux/types.h>

#include "discard.h"
#include "port_kind.h"
#include "protocol.h"
#include "routes.h"

#define LAYOUT_VERSION 2
/* Layout 1 is 0.1.0's. Its values are the beginnings of today's. */
#define OLDEST_LAYOUT 1
/* How many bridges one agent can serve. */
#define BRIDGE_COUNT 1024
#define NSEC_PER_SECOND 1000000000ULL

/* The first bytes of `state`. Every layout keeps them, so any release can restore the bridge. */
struct state_header {
    __u32 layout;
    __u32 ifindex;
    __u64 netns_cookie;
    __u32 restore_snooping;
    __u32 complete; /* 0 while a start or a clean-up is under way: such maps are not adopted */
};

/* `state`: one entry. */
struct bridge_state {
    struct state_header header;
    __u8 is_bridge; /* only for people: the programs go by each port's kind */
    __u8 vlan_aware;
    __u8 hold;      /* agent-down: hold */
    __u8 flood_all; /* the flow tables are not to be trusted */
    __be16 vlan_protocol;
    __u16 banks;           /* how many banks have ports */
    __u32 fast_max_length; /* longer frames may exceed some port's MTU */
    __u32 ring_losses;
    __u32 epoch;           /* grows with every change to the maps: see epoch_is_steady() */
    __u8 refused_versions; /* bit N: queries of IGMP version N, or the matching MLD, are dropped */
    __u8 always_floods;    /* `flooded` has entries with FLOODED_ALWAYS */
    __u8 filters_link_scope; /* of IPv6, apart from ff02::1 */
    __u64 agent_until;       /* renewed by a working agent */
    __u64 fast_path_until;   /* likewise: the fast path needs an agent to watch its safeguards */
    __u64 learning_period;   /* how often the bridge is shown each sender */
    __u64 agent_cookie;      /* of the socket that the agent sends with */
    __u64 own_mac;           /* its six bytes as they lie in memory */
    __u64 reachable[PORT_WORDS]; /* ports that forward */
    __u64 isolated[PORT_WORDS];
    __u32 id;               /* among the agent's bridges */
    __u32 traffic_mask;     /* the size of `traffic`, less one */
    __u32 traffic_full;     /* a stream has found no slot, so the agent makes more */
    __s32 ring_backlog;     /* bytes of this bridge's events that the agent has yet to read */
    __u32 watch_count;      /* entries in `watches` */
    __u32 watch_generation; /* even, and new for each such list */
    __u64 unwatched;        /* packets that found no slot in `streams` */
    __u64 drop_until; /* as fast_path_until, for dropping what nobody wants ahead of the bridge */
    /* The second, plus one, in which a filtered stream was last the bridge's to copy, and in which
     * a packet last needed a flood that the MDB cannot give. */
    __u32 copied_second[FAMILY_COUNT];
    __u32 stray_second;
    __u8 leased[FAMILY_COUNT]; /* the bridge goes by its MDB */
    struct route_link route;
};

/* The epoch is even while the agent writes. What was read in an odd one holds until it moves. */
static inline __attribute__((always_inline)) int epoch_is_steady(__u32 epoch)
{
    return epoch % 2 == 1;
}

enum budget {
    BUDGET_HOSTS,
    BUDGET_ROUTERS, /* apart, so that a flood of reports does not starve the querier */
    BUDGET_PLACEMENTS,
    BUDGET_COUNT
};

/* During a reload a port is under its old and its new rules. */
#define RULE_GENERATIONS 2

/* A port's slot in `ports` and `counters` is its number. These tables, and `vlans`, end soon after
 * the last entry in use. `devices`, which is not pinned, finds the slot for an ifindex. */
struct port_slot {
    __u16 bridge;
    __u16 number;
} __attribute__((aligned(4)));

#define DEVICES_MAX_ENTRIES 16384
/* The last slot found for each ifindex, modulo this. */
#define PORT_HINTS 4096

/* What native XDP may do with the streams that arrive by a port. */
enum xdp_role {
    XDP_ROLE_NONE,
    XDP_ROLE_DROPS,
    XDP_ROLE_FORWARDS /* and drops */
};

/* `ports`: indexed by port number. `port_numbers` finds the number for an ifindex. */
struct port_entry {
    char name[16];
    __u32 ifindex; /* 0: the number is free */
    __u16 number;
    __u16 pvid;
    __u8 parse_in_tc;
    __u8 fast_path; /* packets that arrive here may take it */
    __u8 hairpin;
    __u8 isolated;
    __u8 drop_queries;
    __u8 claims_vlans;
    __u16 ring_losses;
    __u32 receive_rules[RULE_GENERATIONS]; /* first node in `rules`; 0 for no rules */
    __u32 send_rules[RULE_GENERATIONS];
    __u64 flood_until;  /* its hosts may have joined unheard */
    __u64 message_cost; /* 1 s / igmp-rate; 0 for unlimited */
    __u64 rate_debt_until[BUDGET_COUNT];
    __u64 ring_debt_until[BUDGET_COUNT];
    __u32 bridge; /* its id */
    enum port_kind kind;
    __u8 xdp_role;
    __u8 members_only; /* mcast_flood is off, or proxy_arp on */
    __u8 to_unicast;   /* mcast_to_unicast, which TC egress carries out */
};

enum __attribute__((packed)) reports_to {
    REPORTS_TO_ALL,
    REPORTS_TO_ROUTERS,
    REPORTS_TO_NONE,
    REPORTS_TO_POSSIBLE_ROUTERS /* all but `router: never`; older reports to router ports only */
};

/* Only for the next agent and for people: the programs do not read it. */
struct saved_querier {
    __u8 address[16];
    __u64 deadline_ms;
    __u32 query_interval_ms;
    __u32 response_interval_ms;
    __u16 port;
    __u8 role;
    __u8 version;
    __u8 robustness;
    __u8 flood_cause;
    __u8 known;
};

struct domain_entry {
    __u8 filtering;
    enum reports_to reports;
    __u8 standing_in;      /* querier.mode auto is the only querier */
    __u8 speaks_for_local; /* the agent reports in the local stack's place */
    __u8 older_ssm;        /* only for the next agent */
    __u64 routers[PORT_WORDS];
    __u64 unregistered[PORT_WORDS]; /* who gets a group that nobody joined */
    struct saved_querier querier;
};

/* `vlans`: indexed by VLAN id. */
struct vlan_entry {
    struct domain_entry families[FAMILY_COUNT];
    __u64 members[PORT_WORDS]; /* these two on a VLAN-aware bridge only */
    __u64 untagged[PORT_WORDS];
    __u64 claimed[TAG_KIND_COUNT][PORT_WORDS]; /* by a VLAN device on the port */
};

/* A flow entry covers one bank of ports, which keeps it small on ordinary bridges. */
#define BANK_PORTS 256
#define BANK_WORDS (BANK_PORTS / 64)
#define BANK_COUNT (PORT_COUNT / BANK_PORTS)

/* `flows`. A source of zeros stands for any source. */
struct flow_key {
    __u8 source[4];
    __u8 group[4];
    __u16 vlan;
    __u16 bank;
} __attribute__((aligned(4)));

/* A number in host order, which bpftool prints as the address's hexadecimal digits. */
typedef unsigned __int128 ipv6_number __attribute__((aligned(8)));

/* `flows6` */
struct flow6_key {
    ipv6_number source;
    ipv6_number group;
    __u16 vlan;
    __u16 bank;
    __u32 zero;
};

union any_flow_key {
    struct flow_key ipv4;
    struct flow6_key ipv6;
    __u32 words[sizeof(struct flow6_key) / 4];
    __u64 halves[sizeof(struct flow6_key) / 8];
};

/* Every joined group has an any-source entry. A source that some port names has its own entry,
 * which then decides alone. */
struct flow_entry {
    /* Always 0, and kept for those who read dumps. Linux 6.1 allows no real lock in a table that
     * is found through another. */
    struct {
        __u32 val;
    } lock;
    __u32 has_sources;
    __u64 ports[BANK_WORDS];
};

#define FLOODED_MAX_ENTRIES 1024
#define FLOODED_FAMILY_BITS 32

/* `flooded`, which is not pinned: groups that flood whatever is joined. */
struct flooded_key {
    __u32 prefix_length; /* counts the family's bits too */
    __u32 family;
    __u8 group[16];
};

enum flooded {
    FLOODED_UNDER_STAND_IN = 1,
    FLOODED_ALWAYS
};

#define RULES_MAX_ENTRIES (1U << 20)
#define RULE_WALK_MAX 130
#define RULE_NODE_BITS 32
#define RULE_NONE 0xffffffffU

/* `rules`, shared by an agent's bridges: the trie form that agent/policy/rules.h describes. IPv4 is
 * in the first four bytes. */
struct rule_key {
    __u32 prefix_length; /* counts the node's bits too */
    __u32 node;
    __u8 address[16];
};

struct rule_entry {
    __u32 position; /* in its list, or RULE_NONE */
    __u32 deny;
    __u32 line;
    __u32 next_node;
};

/* A per-CPU table has to be of the size that the programs were loaded for. So there are two: this
 * one, and PORT_COUNT. */
#define FEW_PORTS 32

/* `counters`: per CPU, indexed by port number. */
struct counter_entry {
    __u64 messages;
    __u64 fast_path;
    __u64 slow_path;
    __u64 untracked;
    union {
        __u64 by_reason[DISCARD_COUNT];
        struct {
            __u64 none;
#define X(constant, name, meaning) __u64 name;
            DISCARD_REASONS(X)
#undef X
        } discards;
    };
};

#define TRAFFIC_BITS 15
#define TRAFFIC_ENTRIES (1U << TRAFFIC_BITS) /* at most */
#define TRAFFIC_PROBES 4
/* A stream that has been silent this long gives up its slot. */
#define TRAFFIC_IDLE_SECONDS 60

/* IPv4 is in the first four bytes, and the rest is zero. */
union packet_address {
    __u8 bytes[16];
    __u32 words[4];
    __u64 halves[2];
};

/* A reading of the coarse clock, which stands for as long as the jiffies do. */
struct tick {
    __u64 jiffies;
    __u64 time;
};

/* What XDP has decided for a stream. */
struct xdp_note {
    __u64 verdict; /* a union xdp_verdict, whose bit fields bpftool would print as invalid JSON */
    __u64 until;
    struct tick tick;
    __u64 sender;
    __u64 held_until; /* it is not forwarded before, whatever the verdict */
    __u16 max_length;
    __u8 hindrance; /* these two are an enum hindrance */
    __u8 held_for;
};

/* `traffic`: a slot for each stream. Open addressing from traffic_home(), masked by the table's
 * size, so that counting costs no hash-map look-up. */
struct traffic_entry {
    __u8 source[16] __attribute__((aligned(8)));
    __u8 group[16];
    __u16 vlan;
    __u16 port;
    __u32 second; /* of the latest packet, plus one; 0: the slot is free */
    __u64 packets;
    __u64 bytes;
    __u64 packets_before_second;
    __u64 bytes_before_second;
    __u64 packet_rate; /* in the second before `second` */
    __u64 byte_rate;
    __u32 family;
    __u8 past_bridge; /* TC has forwarded or dropped its latest packet itself */
    struct xdp_note xdp;
    __u32 watch; /* the watch_generation that it was last judged by, plus one if it is watched */
};

static inline __attribute__((always_inline)) __u64 stream_hash(const union packet_address *source,
                                                               const union packet_address *group)
{
    return source->halves[0] * 0x9e3779b97f4a7c15ULL + source->halves[1] * 0xc2b2ae3d27d4eb4fULL +
           group->halves[0] * 0x165667b19e3779f9ULL + group->halves[1] * 0xd6e8feb86659fd93ULL;
}

static inline __attribute__((always_inline)) __u32
traffic_home(const union packet_address *source, const union packet_address *group, __u16 vlan)
{
    __u64 hash = stream_hash(source, group) + vlan;

    return (__u32)(((hash ^ (hash >> 32)) * 0x9e3779b97f4a7c15ULL) >> (64 - TRAFFIC_BITS));
}
