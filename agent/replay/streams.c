// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Every multicast UDP stream of a capture, in order of appearance. */
#include <search.h>

#include "base/clock.h"
#include "replay/state.h"
#include "streams/measure.h"

static int compare_streams(const void *left, const void *right)
{
    const struct captured_stream *a = left, *b = right;

    return memcmp(&a->id, &b->id, sizeof(a->id)) ?: strcmp(a->network, b->network);
}

/* Made if need be. NULL past the limit, and when out of memory. */
static struct captured_stream *find_stream(struct replay *replay,
                                           const struct captured_stream *wanted)
{
    struct captured_stream **known = tfind(wanted, &replay->stream_tree, compare_streams), *stream;
    size_t name_size = strlen(wanted->network) + 1;

    if (known)
        return *known;
    if (replay->stream_count == CAPTURED_STREAMS_MAX)
        return NULL;
    stream = calloc(1, sizeof(*stream) + name_size);
    if (stream) {
        stream->id = wanted->id;
        stream->network = memcpy(stream + 1, wanted->network, name_size);
        if (tsearch(stream, &replay->stream_tree, compare_streams))
            return replay->streams[replay->stream_count++] = stream;
    }
    free(stream);
    replay->out_of_memory = true;
    return NULL;
}

void streams_take(struct replay *replay, const struct captured *packet)
{
    struct captured_stream wanted, *stream;

    if (!measure_identify(packet->ip, packet->ip_size, &wanted.id))
        return;
    wanted.id.vlan = packet->vlan;
    wanted.network = packet->network;
    stream = find_stream(replay, &wanted);
    if (stream)
        measure_packet(&stream->counts, packet->ip, packet->ip_size,
                       packet->time * NSEC_PER_MSEC + packet->nanoseconds);
    else
        replay->counters.skipped_streams++;
}

void streams_derive(const struct replay *replay, const struct captured_stream *stream,
                    struct stream_figures *figures)
{
    const struct watch *watch =
        policy_watch(&replay->policy, &stream->id.source, &stream->id.group);

    figures_derive(figures, &stream->id, &stream->counts, replay->last_packet_at);
    figures->name = watch ? watch->name : NULL;
    if (figures->silent_for >= (watch ? watch->silence : POLICY_DEFAULT_SILENCE))
        figures->state = STREAM_STOPPED;
}

void streams_free(struct replay *replay)
{
    tdestroy(replay->stream_tree, free);
}
