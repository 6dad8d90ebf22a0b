// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Times joins and leaves by the data packets that reach the listener. */
#include <err.h>
#include <inttypes.h>
#include <net/ethernet.h>
#include <sysexits.h>

#include "base/util.h"
#include "load.h"

/* The prober sleeps between probes, so that it leaves its CPU to others: for a hundredth of the
 * time that it has waited, and no less than this. */
#define PROBE_PAUSE_NS 20000
#define PROBES_TO_CALL_SILENT 20
#define GIVE_UP_NS (20 * NSEC_PER_SECOND)
#define SWEEP_PATIENCE_NS (NSEC_PER_SECOND / 10)

struct prober {
    int sender, listener;
    bool ipv6;
};

static struct prober prober_open(const struct job *job)
{
    return (struct prober){wire_open(job->sender, 0),
                           wire_open(job->listener, job->ipv6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP),
                           job->ipv6};
}

static bool arrives(const struct prober *prober, unsigned group, uint64_t timeout_ns)
{
    uint8_t frame[FRAME_MAX_BYTES];

    while (wire_receive(prober->listener, frame, timeout_ns))
        if (frame_is_data(frame, prober->ipv6, group))
            return true;
    return false;
}

/* Probes with the last of the frames. */
static bool forwards(const struct prober *prober, const struct frames *data, unsigned group,
                     uint64_t waited_ns)
{
    wire_send(prober->sender, data, data->count - 1, 1);
    return arrives(prober, group,
                   waited_ns / 100 > PROBE_PAUSE_NS ? waited_ns / 100 : PROBE_PAUSE_NS);
}

static uint64_t time_join(const struct prober *prober, const struct job *job,
                          const struct frames *data)
{
    struct frames reports = job_reports(job, job->sources ? RECORD_ALLOW : RECORD_TO_EXCLUDE);
    unsigned last = job->first + job->groups - 1;
    uint64_t start, elapsed;

    if (forwards(prober, data, last, 0))
        errx(EX_SOFTWARE, "group %u arrives before it is joined", last);
    start = wire_now();
    wire_send(prober->listener, &reports, 0, reports.count);
    while (!forwards(prober, data, last, wire_now() - start))
        if (wire_now() - start > GIVE_UP_NS)
            errx(EX_SOFTWARE, "group %u was joined and does not arrive", last);
    elapsed = wire_now() - start;
    frames_free(&reports);
    return elapsed;
}

/* Until the first probe that was lost, and so never less than the time to the last packet. */
static uint64_t time_leave(const struct prober *prober, const struct job *job,
                           const struct frames *data)
{
    struct frames report = job_reports(job, RECORD_TO_INCLUDE);
    uint64_t start = wire_now(), silent_since = 0;

    wire_send(prober->listener, &report, 0, 1);
    for (unsigned lost = 0; lost < PROBES_TO_CALL_SILENT;) {
        if (!lost)
            silent_since = wire_now();
        lost = forwards(prober, data, job->first, 0) ? 0 : lost + 1;
        if (wire_now() - start > GIVE_UP_NS)
            errx(EX_SOFTWARE, "group %u was left and still arrives", job->first);
    }
    frames_free(&report);
    return silent_since - start;
}

/* Newest first and at once, so that joins which lag behind the last one are caught. */
static void sweep(const struct prober *prober, const struct job *job, const struct frames *data)
{
    size_t per_group = data->count / job->groups;

    for (size_t i = data->count; i-- > 0;) {
        unsigned group = job->first + (unsigned)(i / per_group);

        wire_send(prober->sender, data, i, 1);
        if (!arrives(prober, group, SWEEP_PATIENCE_NS))
            errx(EX_SOFTWARE, "the last group forwards, but the join of group %u was lost", group);
    }
}

void command_join(const struct job *job)
{
    struct prober prober = prober_open(job);
    struct frames data = job_data(job);
    uint64_t elapsed = time_join(&prober, job, &data);

    sweep(&prober, job, &data);
    printf("{\"ns\": %" PRIu64 "}\n", elapsed);
    frames_free(&data);
}

void command_latency(const struct job *job)
{
    struct prober prober = prober_open(job);
    uint64_t end = wire_now() + job->milliseconds * (NSEC_PER_SECOND / 1000);
    struct job round = *job;

    printf("{\"rounds\": [");
    for (unsigned i = 0; i < job->count && wire_now() < end; i++, round.first++) {
        struct frames data = job_data(&round);
        uint64_t join = time_join(&prober, &round, &data);

        printf("%s[%" PRIu64 ", %" PRIu64 "]", i ? ", " : "", join,
               time_leave(&prober, &round, &data));
        frames_free(&data);
    }
    printf("]}\n");
}
