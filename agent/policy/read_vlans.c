// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The `vlans` list, and the checks between keys that hold for the top level and for each VLAN. */
#include "policy/reader.h"

/* RFC 2236 section 2.2: one byte of tenths of a second. */
#define V2_MAX_RESPONSE 25500U
/* RFC 1112 appendix I */
#define V1_RESPONSE 10000U

/* The first of two keys that this level gives. With neither, the top level has had the remark. */
static const struct node *either(const struct node *first, const struct node *second)
{
    return first ? first : second;
}

static void check_v2_response(struct reader *reader, const struct node *node,
                              const struct vlan_policy *vlan, const char *name, msec_t time)
{
    const struct node *blamed = either(mapping_get(mapping_get(node, "timers"), name),
                                       mapping_get(mapping_get(node, "querier"), "version"));

    if (blamed && vlan->querier.version < 3 && time > V2_MAX_RESPONSE)
        reader_error(reader, blamed,
                     "a query of version %u cannot carry a %s of %s, use at most %s or version 3",
                     vlan->querier.version, name, duration_text(time).text,
                     duration_text(V2_MAX_RESPONSE).text);
}

static void check_timers(struct reader *reader, const struct node *node,
                         const struct timer_policy *timers)
{
    const struct node *interval = mapping_get(node, "query-interval");
    const struct node *response = either(mapping_get(node, "query-response-interval"), interval);
    const struct node *startup = either(mapping_get(node, "startup-query-interval"), interval);
    const struct node *last = either(mapping_get(node, "last-member-query-interval"), interval);
    struct duration_text shown = duration_text(timers->query_interval);

    if (response && timers->query_response_interval >= timers->query_interval)
        reader_error(reader, response,
                     "query-response-interval (%s) leaves hosts answering past the next query, "
                     "make it shorter than query-interval (%s)",
                     duration_text(timers->query_response_interval).text, shown.text);
    if (startup && timers->startup_query_interval > timers->query_interval)
        reader_error(reader, startup,
                     "startup-query-interval (%s) would slow the first queries down, make it no "
                     "longer than query-interval (%s)",
                     duration_text(timers->startup_query_interval).text, shown.text);
    if (last && timers->last_member_query_interval > timers->query_interval)
        reader_warning(reader, last,
                       "last-member-query-interval (%s) makes a leave slower than a timeout, make "
                       "it no longer than query-interval (%s)",
                       duration_text(timers->last_member_query_interval).text, shown.text);
}

static void check_version(struct reader *reader, const struct node *version,
                          const struct vlan_policy *vlan)
{
    const struct timer_policy *timers = &vlan->timers;
    if (!(reader->policy->accept_versions & 1U << vlan->querier.version))
        reader_warning(
            reader, version,
            "hosts answer our queries in version %u, which accept-versions refuses, add it "
            "there or change querier.version",
            vlan->querier.version);
    if (vlan->querier.version == 1 &&
        (timers->robustness - 1) * timers->query_interval + 2 * timers->query_response_interval <
            V1_RESPONSE)
        reader_warning(reader, version,
                       "IGMPv1 hosts take up to 10s to answer and would time out, set "
                       "query-response-interval to 10s");
}

void check_vlan(struct reader *reader, const struct node *node, const struct vlan_policy *vlan)
{
    const struct node *version = mapping_get(mapping_get(node, "querier"), "version")
                                     ?: mapping_get(node, "accept-versions");

    if (reader->cut_short || vlan->timers.query_interval == 0)
        return;
    check_timers(reader, mapping_get(node, "timers"), &vlan->timers);
    check_v2_response(reader, node, vlan, "query-response-interval",
                      vlan->timers.query_response_interval);
    check_v2_response(reader, node, vlan, "last-member-query-interval",
                      vlan->timers.last_member_query_interval);
    if (version && vlan->querier.mode != QUERIER_OFF)
        check_version(reader, version, vlan);
}

static bool read_vlan(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    struct vlan_policy *vlan = field;
    bool valid;

    *vlan = reader->policy->defaults;
    vlan->id = VLAN_COUNT;
    valid = read_section(reader, key, node, vlan);
    check_vlan(reader, node, vlan);
    if (vlan->id == VLAN_COUNT)
        return false;
    if (reader->vlan_lines[vlan->id]) {
        reader_error(reader, node, "VLAN %u is repeated, merge this entry with the one on line %u",
                     vlan->id, reader->vlan_lines[vlan->id]);
        return false;
    }
    reader->vlan_lines[vlan->id] = node->at.line;
    return valid;
}

static int compare_vlans(const void *a, const void *b)
{
    return (int)((const struct vlan_policy *)a)->id - (int)((const struct vlan_policy *)b)->id;
}

bool read_vlans(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    struct list list = read_list(reader, key, node, read_vlan, sizeof(struct vlan_policy));
    struct policy *policy = field;

    if (list.count > 1)
        qsort(list.items, list.count, sizeof(struct vlan_policy), compare_vlans);
    policy->vlans = list.items;
    policy->vlan_count = list.count;
    return list.valid;
}
