// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "streams/figures.h"

#include "base/clock.h"

struct stream_id stream_id_of(const struct stream_key *key)
{
    enum family family = key->family == FAMILY_IPV4 ? FAMILY_IPV4 : FAMILY_IPV6;

    return (struct stream_id){key->vlan % VLAN_COUNT, addr_from_wire(family, &key->group),
                              addr_from_wire(family, &key->source), key->udp_port};
}

/* N packets span N - 1 intervals. */
static uint64_t mean_bit_rate(const struct stream_counts *counts)
{
    double seconds = (double)(counts->last_at - counts->first_at) / NSEC_PER_SECOND;
    double packets = (double)counts->packets;

    if (counts->packets < 2 || counts->last_at <= counts->first_at)
        return 0;
    return (uint64_t)(8 * (double)counts->bytes * (packets - 1) / packets / seconds + 0.5);
}

void figures_derive(struct stream_figures *figures, const struct stream_id *id,
                    const struct stream_counts *counts, msec_t now)
{
    *figures = (struct stream_figures){.id = *id, .counts = *counts};
    counts = &figures->counts;
    figures->bit_rate = mean_bit_rate(counts);
    figures->silent_for = now - msec_min(now, counts->last_at / NSEC_PER_MSEC);
    figures->is_rtp = counts->rtp.evidence >= RTP_EVIDENCE;
    figures->is_ts = counts->ts.evidence >= TS_EVIDENCE;
}

uint64_t figures_damage(const struct stream_counts *counts)
{
    /* Within RTP, reordering and duplicates break continuity too, although nothing is missing. */
    if (counts->rtp.evidence >= RTP_EVIDENCE)
        return counts->rtp.lost + counts->ts.sync_errors;
    return counts->ts.evidence >= TS_EVIDENCE
               ? counts->ts.continuity_errors + counts->ts.sync_errors
               : 0;
}

const char *stream_state_name(enum stream_state state)
{
    return state == STREAM_FLOWING ? "flowing" : state == STREAM_STOPPED ? "stopped" : "absent";
}

void figures_name(const struct stream_figures *figures, char *text, size_t size)
{
    const struct stream_id *id = &figures->id;
    bool is_absent = figures->state == STREAM_ABSENT;
    char port[24] = "";

    if (!is_absent)
        snprintf(port, sizeof(port), " port %u", id->udp_port);
    snprintf(text, size, "%s%s%s -> %s%s%s", figures->name ?: "", figures->name ? " (" : "",
             is_absent && addr_is_unspecified(&id->source) ? "any source"
                                                           : addr_text(&id->source).text,
             addr_text(&id->group).text, port, figures->name ? ")" : "");
}

void figures_describe(const struct stream_figures *figures, char *text, size_t size)
{
    size_t used;

    figures_name(figures, text, size);
    used = strlen(text);
    if (figures->state == STREAM_FLOWING)
        snprintf(text + used, size - used, " is flowing");
    else
        snprintf(text + used, size - used, " %s nothing has arrived for %.1f s",
                 figures->state == STREAM_STOPPED ? "has stopped:" : "is absent: it is joined, but",
                 (double)figures->silent_for / MSEC_PER_SECOND);
}
