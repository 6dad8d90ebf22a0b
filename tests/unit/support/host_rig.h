// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A host side on a virtual clock. What it sends is encoded, decoded and written down as text:
 *
 *   "ALLOW 1 {2 3} BLOCK 1 {4}; v2 REPORT 5"     two packets; groups and sources by number
 *
 * A set of sources is given as a string of digits. */
#pragma once

#include "craft.h"
#include "craft_test.h"
#include "protocol/host/host.h"

struct host_rig {
    enum family family;
    struct host_settings settings;
    struct host *upstream;
    msec_t now;
    size_t packets;
    msec_t first_sent, last_sent; /* since host_rig_run began */
    /* If set, it gets each record in place of the text. */
    void (*on_record)(struct host_rig *rig, const struct record *record);
    void *context;
    char text[4096];
    struct message_storage storage;
};

#define HOST_TEST(test) FOR_BOTH_FAMILIES(test, host_rig_setup, host_rig_teardown)

int host_rig_setup(void **state);
int host_rig_teardown(void **state);

unsigned host_rig_number(const struct addr *address);
int host_rig_listen(struct host_rig *rig, unsigned requester, unsigned group, enum filter_mode mode,
                    const char *sources);
/* Asks for the sources 1 to `count`. */
int host_rig_listen_to_many(struct host_rig *rig, unsigned requester, unsigned group,
                            enum filter_mode mode, unsigned count);
/* Group 0 makes a General Query. */
void host_rig_query(struct host_rig *rig, unsigned version, unsigned group, const char *sources,
                    msec_t max_response);
/* Both return what was sent meanwhile. */
const char *host_rig_run(struct host_rig *rig, msec_t duration);
const char *host_rig_settle(struct host_rig *rig); /* until nothing is pending */
/* The interface state: "EXCLUDE 1 {2} INCLUDE 2 {3}". */
const char *host_rig_state(struct host_rig *rig);
