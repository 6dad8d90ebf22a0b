// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A core on a virtual clock, with short names for addresses so that one description serves both
 * families. Sources are letters: "ac" is the first and the third. In a policy, $G1 is group 1, $M1
 * SSM group 1, $H1 host 1, and $a a source. Ports are named p0, p1 and so on. */
#pragma once

#include "policy_support.h"
#include "protocol/snoop/inspect.h"

#define SECONDS(count) ((msec_t)(count)*MSEC_PER_SECOND)
#define RIG_START SECONDS(1000)
#define RIG_PORTS 5U
#define RIG_SENT_MAX 1024U
#define RIG_OWN_HOST 100U
#define NO_ADDRESS 0U /* as a host number */
#define SSM(number) (0x1000000U + (number))
#define LINK_SCOPE(number) (0x2000000U + (number))
#define QUERIER_ON_POLICY "querier: {mode: on}\n"
#define QUERIER_OFF_POLICY "querier: {mode: off}\n"
/* With the default timers. */
#define GMI SECONDS(270)
#define LMQT SECONDS(2)
#define OTHER_QUERIER_PRESENT SECONDS(255)
#define QUERIER_PORT (OTHER_QUERIER_PRESENT + 11250)
#define LEARNED SECONDS(12)

/* A message as it came back from the encoder and the decoder. */
struct sent {
    msec_t at;
    unsigned vlan;
    struct port_set ports;
    struct message message; /* without its lists */
    char text[96]; /* such as Q, Q(1), Q(1,ab)S, ALLOW(1,a) IS_EX(2,), v2 LEAVE(1), SOLICIT */
};

struct rig {
    enum family family;
    struct policy *policy;
    struct core *core;
    struct core *follower; /* or NULL; a test makes and runs it */
    msec_t now;
    unsigned vlan; /* of the messages that the helpers make */
    unsigned own_host;
    unsigned mtu;
    struct port_set ports;
    struct domain_state domain; /* as last published for the rig's family and VLAN */
    unsigned floods;            /* how often that was a flooding one */
    unsigned filter_changes;
    unsigned events[EVENT_NO_ADDRESS + 1];
    unsigned discards[DISCARD_COUNT];
    char last_event[160];
    size_t sent_count;
    struct sent sent[RIG_SENT_MAX]; /* of the rig's family */
    void (*on_send)(struct rig *rig, const struct port_set *ports, const struct message *message);
    void *user;
    struct message_storage storage;
};

struct source_list {
    size_t count;
    struct addr addresses[26];
};

int rig_setup_ipv4(void **state);
int rig_setup_ipv6(void **state);
int rig_teardown(void **state);
#define BOTH_FAMILIES(test)                                       \
    {#test " (ipv4)", test, rig_setup_ipv4, rig_teardown, NULL},  \
    {                                                             \
#test " (ipv6)", test, rig_setup_ipv6, rig_teardown, NULL \
    }
#define IPV4_ONLY(test) cmocka_unit_test_setup_teardown(test, rig_setup_ipv4, rig_teardown)
#define IPV6_ONLY(test) cmocka_unit_test_setup_teardown(test, rig_setup_ipv6, rig_teardown)

struct addr rig_group(const struct rig *rig, unsigned number);
struct addr rig_source(const struct rig *rig, unsigned number); /* 0 is "a" */
struct addr rig_host(const struct rig *rig, unsigned number);
struct source_list rig_sources(const struct rig *rig, const char *letters);

/* A new core with ports 0 to RIG_PORTS - 1 that has had no turn yet. */
struct rig *rig_create(void **state, const char *policy);
/* The same, with VLAN 0 kept and running. */
struct rig *rig_start(void **state, const char *policy);
/* The same with querier.mode on, past the startup queries, and with nothing recorded. */
struct rig *rig_start_querier(void **state, const char *more_policy);
/* The same with host 1 on port 1 as the querier instead, filtering. */
struct rig *rig_start_snooper(void **state, const char *policy);
void rig_reload(struct rig *rig, const char *policy);
struct core_port_config rig_port_config(const struct rig *rig, unsigned port);
void rig_add_port(struct rig *rig, unsigned port);

void rig_run(struct rig *rig, msec_t duration);
void rig_clear(struct rig *rig); /* what was sent and counted */

/* The last byte of a sender's MAC is its host number, and ours is RIG_OWN_HOST. */
void rig_receive_from(struct rig *rig, unsigned port, unsigned mac, const struct message *message);
void rig_receive(struct rig *rig, unsigned port, const struct message *message);
struct message rig_message(const struct rig *rig, enum message_kind kind, unsigned host);
struct message rig_general_query(const struct rig *rig, unsigned host, unsigned version);
void rig_query(struct rig *rig, unsigned port, unsigned host, unsigned version);
struct message rig_specific_query(const struct rig *rig, unsigned host, unsigned group);
void rig_record(struct rig *rig, unsigned port, unsigned host, const struct record *record);
void rig_report(struct rig *rig, unsigned port, unsigned host, enum record_type type,
                unsigned group, const char *letters);
void rig_older(struct rig *rig, unsigned port, unsigned host, enum message_kind kind,
               unsigned version, unsigned group);

struct rig_membership {
    char state[64];              /* INCLUDE(ab), EXCLUDE(a,b) or none */
    struct membership_view view; /* without its lists */
};

struct rig_membership rig_membership(const struct rig *rig, unsigned port, unsigned group);
/* Whether the table alone, as the datapath reads it, sends the source to the port. */
bool rig_forwards(const struct rig *rig, unsigned port, unsigned group, unsigned source);

bool table_forwards(const struct core *core, unsigned vlan, unsigned port, const struct addr *group,
                    const struct addr *source);

/* Appends a message in the form of struct sent's text. */
void rig_describe(const struct message *message, char *text, size_t size);

struct rig_text {
    char text[512];
};

/* The messages of one kind that went to a port since rig_clear, joined by "; ". Leaves count as
 * reports. */
struct rig_text rig_sent_to(const struct rig *rig, unsigned port, enum message_kind kind);
/* How many older reports went to a port in the form that hosts take notice of. */
unsigned rig_silencing_reports(const struct rig *rig, unsigned port);
const struct sent *rig_last_sent(const struct rig *rig, enum message_kind kind);

#define expect_state(rig, port, group, expected) \
    assert_string_equal(rig_membership(rig, port, group).state, expected)
#define expect_queries(rig, port, expected) \
    assert_string_equal(rig_sent_to(rig, port, MESSAGE_QUERY).text, expected)
#define expect_reports(rig, port, expected) \
    assert_string_equal(rig_sent_to(rig, port, MESSAGE_REPORT).text, expected)
