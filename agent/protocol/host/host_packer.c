// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Packs records into as few reports as the MTU allows (RFC 9776 4.2.17). */
#include "protocol/host/host_state.h"

size_t host_packet_room(const struct host *host)
{
    size_t header = wire_empty_report_size(host->family);
    size_t smallest = header + wire_record_size(host->family, 1);

    return MAX(smallest, MIN(host->settings.mtu, MESSAGE_MAX_BYTES)) - header;
}

static void start_report(struct packer *packer)
{
    packer->used = packer->record_count = packer->source_count = 0;
}

void packer_init(struct packer *packer, const struct host *host)
{
    packer->host = host;
    packer->cost = 0;
    packer->room = host_packet_room(host);
    start_report(packer);
}

static void send_records(struct packer *packer, enum message_kind kind,
                         const struct record *records, size_t count)
{
    const struct host *host = packer->host;
    struct message message = {
        .kind = kind,
        .family = host->family,
        .version = host->version,
        .source = addr_unspecified(host->family),
        .router_alert = true,
        .record_count = count,
        .records = records,
    };

    message.destination = wire_destination(&message);
    packer->cost += HOST_PACKET_COST;
    host->send(host->context, &message);
}

void packer_flush(struct packer *packer)
{
    if (packer->record_count > 0)
        send_records(packer, MESSAGE_REPORT, packer->storage.records, packer->record_count);
    start_report(packer);
}

bool packer_has_room(const struct packer *packer, size_t source_count)
{
    return packer->record_count > 0 &&
           packer->used + wire_record_size(packer->host->family, source_count) <= packer->room;
}

void packer_record(struct packer *packer, enum record_type type, const struct addr *group,
                   size_t source_count)
{
    if (!packer_has_room(packer, source_count))
        packer_flush(packer);
    packer->storage.records[packer->record_count++] = (struct record){
        .type = (uint8_t)type,
        .group = *group,
        .sources = &packer->storage.sources[packer->source_count],
    };
    packer->used += wire_record_size(packer->host->family, 0);
    packer->cost++;
}

void packer_source(struct packer *packer, const struct addr *source)
{
    size_t size = family_addr_size(packer->host->family);

    packer->cost++;
    if (packer->used + size > packer->room) {
        struct record full = packer->storage.records[packer->record_count - 1];

        /* A second part would replace the first. The lowest sources are the same each time. */
        if (full.type == RECORD_IS_EX || full.type == RECORD_TO_EX)
            return;
        packer_record(packer, full.type, &full.group, 1);
    }
    packer->storage.sources[packer->source_count++] = *source;
    packer->storage.records[packer->record_count - 1].source_count++;
    packer->used += size;
}

void packer_source_list(struct packer *packer, enum record_type type,
                        const struct host_group *group)
{
    packer_record(packer, type, &group->node.address, group->listed_count);
    for (size_t i = 0; i < group->source_count; i++)
        if (group->sources[i].listed)
            packer_source(packer, &group->sources[i].address);
}

void packer_older(struct packer *packer, enum message_kind kind, const struct addr *group)
{
    struct record record = {
        .type = kind == MESSAGE_LEAVE ? RECORD_TO_IN : RECORD_IS_EX,
        .group = *group,
        .sources = packer->storage.sources,
    };

    send_records(packer, kind, &record, 1);
}

void packer_current_state(struct packer *packer, const struct host_group *group)
{
    if (!host_group_is_reported(group))
        packer->cost++;
    else if (packer->host->version < 3)
        packer_older(packer, MESSAGE_REPORT, &group->node.address);
    else
        packer_source_list(packer, host_group_excludes(group) ? RECORD_IS_EX : RECORD_IS_IN, group);
}
