// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The `stations` map, which is the only record of each station's filter. A station's filter follows
 * from its records as RFC 9776 section 5 has a host make them. */

#include <bpf/bpf.h>
#include <bpf/libbpf.h>

#include "base/clock.h"
#include "datapath/internal.h"
#include "mcsnoop.skel.h"
#include "stations.h"

static int stations_fd(const struct datapath *datapath)
{
    return bpf_map__fd(datapath->object->skeleton->maps.stations);
}

static struct station_key key_of(const struct datapath *datapath, const struct station_group *group)
{
    enum family family = addr_family(group->address);

    return (struct station_key){STATION_KEY_BITS,
                                (uint32_t)group->ifindex,
                                (uint16_t)datapath->id,
                                (uint16_t)group->vlan,
                                family,
                                packet_address_make(family, group->address)};
}

void datapath_begin_stations(struct datapath *datapath, const struct station_group *group)
{
    static const struct station_list nobody;
    const struct station_key key = key_of(datapath, group);

    bpf_map_update_elem(stations_fd(datapath), &key, &nobody, BPF_ANY);
}

void datapath_end_stations(struct datapath *datapath, const struct station_group *group)
{
    const struct station_key key = key_of(datapath, group);

    bpf_map_delete_elem(stations_fd(datapath), &key);
}

void datapath_forget_stations(struct datapath *datapath, int ifindex)
{
    struct station_key key, next;

    for (bool more = bpf_map_get_next_key(stations_fd(datapath), NULL, &next) == 0; more;) {
        key = next;
        more = bpf_map_get_next_key(stations_fd(datapath), &key, &next) == 0;
        if (key.bridge == datapath->id && (!ifindex || key.ifindex == (uint32_t)ifindex))
            bpf_map_delete_elem(stations_fd(datapath), &key);
    }
}

static void reset_filter(struct station_list *list, uint32_t station, bool excluding)
{
    list->excluding = excluding ? list->excluding | station : list->excluding & ~station;
    for (size_t i = 0; i < list->source_count; i++)
        list->sources[i].naming &= ~(uint64_t)station;
}

/* STATIONS_MAX if there is no room. */
static unsigned take_slot(struct station_list *list, uint64_t mac, uint64_t now)
{
    unsigned vacant = STATIONS_MAX;

    for (unsigned i = 0; i < STATIONS_MAX; i++) {
        if (list->stations[i].until <= now) {
            reset_filter(list, 1U << i, false);
            vacant = i;
        }
    }
    for (unsigned i = 0; i < STATIONS_MAX; i++)
        if (list->stations[i].until > now && list->stations[i].mac == mac)
            return i;
    return vacant;
}

/* False if there is no room. */
static bool name_source(struct station_list *list, uint32_t station, const struct addr *source,
                        bool named)
{
    const union packet_address address = packet_address_make(addr_family(source), source);
    size_t at = list->source_count;

    for (size_t i = 0; i < list->source_count; i++) {
        if (memcmp(list->sources[i].address.bytes, address.bytes, sizeof(address.bytes)) == 0) {
            list->sources[i].naming &= ~(uint64_t)station;
            list->sources[i].naming |= named ? station : 0;
            return true;
        }
        if (!list->sources[i].naming)
            at = i;
    }
    if (!named || at == STATION_SOURCES_MAX)
        return !named;
    list->source_count += at == list->source_count;
    list->sources[at].address = address;
    list->sources[at].naming = station;
    return true;
}

/* False if the station may want more than is noted. */
static bool apply(struct station_list *list, unsigned slot, const struct record *record)
{
    uint32_t station = 1U << slot;
    bool to_exclude = record->type == RECORD_IS_EX || record->type == RECORD_TO_EX;
    bool blocks = to_exclude || record->type == RECORD_BLOCK, fits = true, excluding;
    uint64_t naming = 0;

    /* A long list comes in several TO_IN records, and the later ones add to the first. */
    if (to_exclude ||
        (record->type == RECORD_TO_IN && (list->excluding & station || !record->source_count)))
        reset_filter(list, station, to_exclude);
    excluding = list->excluding & station;
    for (size_t i = 0; i < record->source_count; i++)
        fits &= name_source(list, station, &record->sources[i], blocks == excluding);
    for (size_t i = 0; i < list->source_count; i++)
        naming |= list->sources[i].naming;
    if (!excluding && !(naming & station))
        list->stations[slot].until = 0;
    return fits || excluding;
}

void datapath_note_station(struct datapath *datapath, const struct station_group *group,
                           const struct station_report *report)
{
    const struct station_key key = key_of(datapath, group);
    uint64_t until = report->until * NSEC_PER_MSEC, mac = 0;
    struct station_list list;
    unsigned slot;

    /* Others may have joined before we kept this list. */
    if (bpf_map_lookup_elem(stations_fd(datapath), &key, &list))
        list = (struct station_list){.unsure_until = until};
    memcpy(&mac, report->mac, MAC_SIZE);
    slot = take_slot(&list, mac, report->now * NSEC_PER_MSEC);
    if (slot < STATIONS_MAX) {
        list.stations[slot].mac = mac;
        list.stations[slot].until = until;
    }
    if (slot == STATIONS_MAX || !apply(&list, slot, report->record) || report->stands_for_others)
        list.unsure_until = until;
    if (bpf_map_update_elem(stations_fd(datapath), &key, &list, BPF_ANY))
        bpf_map_delete_elem(stations_fd(datapath), &key);
}
