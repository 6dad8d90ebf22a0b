// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What a capture shows to be wrong, in plain words. A repeat only raises a finding's count. */
#pragma once

#include <jansson.h>

#include "base/addr.h"
#include "base/util.h"
#include "discard.h"

struct finding {
    const char *kind;
    msec_t time;
    bool in_domain; /* false: it concerns the file */
    const char *network;
    unsigned vlan;
    enum family family;
    const char *port;         /* or NULL */
    const struct addr *group; /* or NULL; a repeat for another group is still a repeat */
    unsigned version;         /* or 0 */
    enum discard reason;
    bool of_query; /* keeps a device's queries apart from its reports */
};

/* `findings` is an object, whose values are the rows in order of appearance. False when out of
 * memory. */
bool findings_add(json_t *findings, const struct finding *finding, const char *format, ...)
    PRINTF_LIKE(3, 4);
/* Takes back those of a kind whose first case came after `time`. */
void findings_retract(json_t *findings, const char *kind, msec_t time);
