// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/router/tracking.h"

enum listing {
    LISTING_ADD,
    LISTING_REMOVE,
    LISTING_REPLACE,
};

static uint32_t second_after(msec_t moment)
{
    return (uint32_t)msec_min(moment / MSEC_PER_SECOND + 1, UINT32_MAX);
}

static msec_t moment_of(uint32_t second)
{
    return second == UINT32_MAX ? MSEC_NEVER : (msec_t)second * MSEC_PER_SECOND;
}

static unsigned lowest_slot(unsigned hosts)
{
    return (unsigned)__builtin_ctz(hosts);
}

static const struct tracked_host *host_at(const struct membership *membership, unsigned slot)
{
    return slot == 0 ? &membership->first_host : &membership->later_hosts[slot - 1];
}

/* TRACKED_HOSTS_MAX if the host is not known. */
static unsigned find_slot(const struct membership *membership, const struct addr *address)
{
    for (unsigned rest = membership->hosts; rest; rest &= rest - 1)
        if (addr_equal(&host_at(membership, lowest_slot(rest))->address, address))
            return lowest_slot(rest);
    return TRACKED_HOSTS_MAX;
}

/* TRACKED_HOSTS_MAX if there is no room. */
static unsigned take_slot(struct membership *membership)
{
    unsigned slot = lowest_slot(~(unsigned)membership->hosts);

    if (slot == TRACKED_HOSTS_MAX)
        return slot;
    if (slot > 0 && membership->hosts >> slot == 0) {
        struct tracked_host *hosts = reallocarray(membership->later_hosts, slot, sizeof(*hosts));

        if (!hosts)
            return TRACKED_HOSTS_MAX;
        membership->later_hosts = hosts;
    }
    membership->hosts |= (uint16_t)(1U << slot);
    return slot;
}

static void forget_hosts(struct membership *membership, unsigned hosts)
{
    if (hosts == 0)
        return;
    membership->hosts &= (uint16_t)~hosts;
    membership->excluding_hosts &= (uint16_t)~hosts;
    for (size_t i = 0; i < membership->source_count; i++)
        membership->sources[i].hosts &= (uint16_t)~hosts;
}

/* Returns whether the host lists any source afterwards. */
static bool update_listing(struct membership *membership, unsigned host,
                           const struct record *record, enum listing listing)
{
    struct sorted_cursor named = {record->sources, record->source_count};
    unsigned listers = 0;

    for (size_t i = 0; i < membership->source_count; i++) {
        struct source *source = &membership->sources[i];
        bool is_named = sorted_cursor_has(&named, &source->address);

        if (is_named && listing != LISTING_REMOVE)
            source->hosts |= (uint16_t)host;
        else if (is_named || listing == LISTING_REPLACE)
            source->hosts &= (uint16_t)~host;
        listers |= source->hosts;
    }
    return listers & host;
}

static void update_host(struct membership *membership, unsigned host, const struct record *record)
{
    bool excluding = membership->excluding_hosts & host;
    enum listing listing = LISTING_REPLACE;

    switch (record->type) {
    case RECORD_IS_EX:
    case RECORD_TO_EX:
        excluding = true;
        break;
    case RECORD_TO_IN:
        /* A long list comes in several records, and the later ones add to the first. */
        if (!excluding && record->source_count > 0)
            listing = LISTING_ADD;
        excluding = false;
        break;
    case RECORD_BLOCK:
        listing = excluding ? LISTING_ADD : LISTING_REMOVE;
        break;
    default: /* IS_IN tells no mode: either kind of host answers a query for sources with it. */
        listing = excluding ? LISTING_REMOVE : LISTING_ADD;
        break;
    }
    membership->excluding_hosts &= (uint16_t)~host;
    if (excluding)
        membership->excluding_hosts |= (uint16_t)host;
    if (!update_listing(membership, host, record, listing) && !excluding)
        membership->hosts &= (uint16_t)~host;
}

void tracking_record(struct membership *membership, const struct message *report,
                     const struct record *record, msec_t until, unsigned orphaned)
{
    const struct addr *reporter = &report->source;
    bool only_leaves =
        record->type == RECORD_BLOCK || (record->type == RECORD_TO_IN && record->source_count == 0);
    unsigned slot = find_slot(membership, reporter);
    bool unspecified = is_unspecified_source(reporter);

    /* An older host keeps quiet when it hears another, and hosts without an address look alike. */
    if (report->version < 3 || unspecified ||
        (orphaned & ~(1U << slot) & ~(unsigned)membership->excluding_hosts))
        tracking_doubt(membership, until);
    if (unspecified || (slot == TRACKED_HOSTS_MAX && only_leaves))
        return;
    if (slot == TRACKED_HOSTS_MAX)
        slot = take_slot(membership);
    if (slot == TRACKED_HOSTS_MAX) {
        tracking_doubt(membership, until);
        return;
    }
    *(slot == 0 ? &membership->first_host : &membership->later_hosts[slot - 1]) =
        (struct tracked_host){*reporter, second_after(until)};
    update_host(membership, 1U << slot, record);
}

void tracking_doubt(struct membership *membership, msec_t until)
{
    if (second_after(until) > membership->unsure_until_second)
        membership->unsure_until_second = second_after(until);
}

void tracking_expire(struct membership *membership, msec_t now)
{
    unsigned gone = membership_mode(membership) == FILTER_INCLUDE ? membership->excluding_hosts : 0;

    /* A host that we took for an excluding one has restarted, and its list is not known. */
    for (unsigned rest = gone; rest; rest &= rest - 1)
        tracking_doubt(membership,
                       moment_of(host_at(membership, lowest_slot(rest))->expires_second) - 1);
    for (unsigned rest = membership->hosts; rest; rest &= rest - 1)
        if (moment_of(host_at(membership, lowest_slot(rest))->expires_second) <= now)
            gone |= 1U << lowest_slot(rest);
    forget_hosts(membership, gone);
    if (moment_of(membership->unsure_until_second) <= now)
        membership->unsure_until_second = 0;
}

msec_t tracking_deadline(const struct membership *membership)
{
    msec_t deadline =
        tracking_is_complete(membership) ? MSEC_NEVER : moment_of(membership->unsure_until_second);

    for (unsigned rest = membership->hosts; rest; rest &= rest - 1)
        deadline =
            msec_min(deadline, moment_of(host_at(membership, lowest_slot(rest))->expires_second));
    return deadline;
}

size_t tracking_list(const struct membership *membership, struct addr hosts[TRACKED_HOSTS_MAX])
{
    size_t count = 0;

    for (unsigned rest = membership->hosts; rest; rest &= rest - 1)
        hosts[count++] = host_at(membership, lowest_slot(rest))->address;
    return addr_sort_unique(hosts, count);
}
