// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the test files share. They make one program, because loading takes the verifier a while. */
#pragma once

#include <linux/pkt_cls.h>

#include "base/discard_text.h"
#include "craft_test.h"
#include "programs.h"

/* Ports 2 to 5 are taps, for what a test run cannot do: long frames, stripped tags and copies. */
#define FIRST_TAP_PORT 2
#define LAST_TAP_PORT 5
#define ANY_SOURCE 0

struct fixture {
    struct programs programs;
    int taps[LAST_TAP_PORT + 1];
    unsigned ifindexes[LAST_TAP_PORT + 1];
    enum family family;
    struct crafted packet;
    struct frame frame;
};

#define BPF_TEST(test) FOR_BOTH_FAMILIES(test, fixture_setup, NULL)

int fixture_setup(void **state);
int run_parser_tests(void);
int run_verdict_tests(void);
int run_fast_path_tests(void);
int run_verdict_cache_tests(void);
int run_writer_tests(void);
int run_mark_tests(void);
int run_traffic_tests(void);
int run_race_tests(void);

/* Each of these leaves a finished frame. Groups and sources are numbers, as in craft.h. */
void fixture_wrap(struct fixture *fixture);
void fixture_make_join(struct fixture *fixture);
void fixture_make_query(struct fixture *fixture);
void fixture_make_data(struct fixture *fixture, unsigned source, unsigned group);

/* `ports` is a bitmap of the first 64 ports of the bank. */
void fixture_set_flow(struct fixture *fixture, unsigned vlan, unsigned bank, unsigned source,
                      unsigned group, uint64_t ports);
/* The prefix leaves the last `host_bits` of the address open. */
void fixture_add_rule(struct fixture *fixture, unsigned node, struct addr address,
                      unsigned host_bits, struct rule_entry entry);
struct domain_entry *fixture_domain(struct fixture *fixture, unsigned vlan);
struct port_entry *fixture_port(struct fixture *fixture); /* the test port */

/* Runs the frame. Returns why it was dropped, or DISCARD_NONE if it was passed on uncounted. */
enum discard fixture_verdict(struct fixture *fixture, enum program program);
/* The frame arrives on the first tap, which has the ingress program attached. */
void fixture_inject(struct fixture *fixture);
/* Whether the frame leaves by a tap. Waits for it only if it is `expected`. */
bool fixture_left_by(struct fixture *fixture, unsigned port, bool expected);

#define assert_reason(actual, expected) \
    assert_string_equal(fixture_reason_name(actual), fixture_reason_name(expected))

static inline const char *fixture_reason_name(enum discard reason)
{
    return reason == DISCARD_NONE    ? "none"
           : reason == DISCARD_COUNT ? "several"
                                     : discard_name(reason);
}
