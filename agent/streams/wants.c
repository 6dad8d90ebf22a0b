// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "streams/wants.h"

#define SCAN_STEPS 64

const struct watch *watch_of(const struct policy *policy, const struct stream_id *id)
{
    bool any_source = id->udp_port == 0 && addr_is_unspecified(&id->source);

    return policy_watch(policy, any_source ? NULL : &id->source, &id->group);
}

static int compare_ids(const struct stream_id *a, const struct stream_id *b)
{
    return ((int)a->vlan - (int)b->vlan)
               ?: addr_compare(&a->group, &b->group) ?: addr_compare(&a->source, &b->source);
}

/* The first that is not below it. */
static struct want *place_for(struct wants *wants, const struct stream_id *id)
{
    size_t low = 0, high = wants->count;

    while (low < high) {
        size_t middle = (low + high) / 2;

        if (compare_ids(&wants->sorted[middle].id, id) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return wants->sorted + low;
}

static size_t count_from(const struct wants *wants, const struct want *want)
{
    return wants->count - (size_t)(want - wants->sorted);
}

struct want *wants_find(struct wants *wants, const struct stream_id *id)
{
    struct want *want = place_for(wants, id);

    return count_from(wants, want) > 0 && compare_ids(&want->id, id) == 0 ? want : NULL;
}

void wants_remove(struct wants *wants, struct want *want)
{
    memmove(want, want + 1, (count_from(wants, want) - 1) * sizeof(*want));
    wants->count--;
}

struct offer {
    struct wants *wants;
    const struct scene *scene;
    struct stream_id id;
    uint64_t refused;
};

static void offer_source(struct offer *offer, const struct addr *source)
{
    struct wants *wants = offer->wants;
    struct want *want;

    offer->id.source = *source;
    if (wants_find(wants, &offer->id) || !watch_of(offer->scene->policy, &offer->id))
        return;
    if (wants->count == WANTS_MAX) {
        offer->refused++;
        return;
    }
    want = place_for(wants, &offer->id);
    memmove(want + 1, want, count_from(wants, want) * sizeof(*want));
    *want = (struct want){.id = offer->id, .since = offer->scene->now};
    wants->count++;
}

static void offer_filter(void *context, const struct filter *filter)
{
    struct offer *offer = context;
    struct addr any = addr_unspecified(addr_family(&offer->id.group));

    if (filter->mode == FILTER_EXCLUDE)
        offer_source(offer, &any);
    for (size_t i = 0; filter->mode == FILTER_INCLUDE && i < filter->count; i++)
        offer_source(offer, &filter->sources[i]);
}

static void offer_group(void *context, unsigned vlan, const struct addr *group)
{
    struct offer *offer = context;

    offer->id = (struct stream_id){vlan, .group = *group};
    /* Hosts join link-scope groups for discovery, and expect no stream. */
    if (!addr_is_link_scope_group(group) && policy_watch(offer->scene->policy, NULL, group))
        core_each_demand(offer->scene->core, vlan, group, offer_filter, offer);
}

void wants_note_group(struct wants *wants, const struct scene *scene, unsigned vlan,
                      const struct addr *group)
{
    offer_group(&(struct offer){wants, scene, .refused = 0}, vlan, group);
}

void wants_scan(struct wants *wants, const struct scene *scene)
{
    struct offer offer = {wants, scene, .refused = wants->refused_so_far};

    for (unsigned step = 0; step < SCAN_STEPS; step++) {
        if (!core_scan_demand(scene->core, &wants->cursor, offer_group, &offer)) {
            wants->refused = offer.refused;
            wants->refused_so_far = 0;
            return;
        }
    }
    wants->refused_so_far = offer.refused;
}
