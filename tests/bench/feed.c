// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Stands in for a NIC and for guests. An XDP program turns each frame that is written to a tap into
 * a burst in the receive ring of a veth, so the write lasts as long as the switching does. The
 * taps' descriptors are inherited: --taps lists the feeding one, then those of the guests. */
#include <assert.h>
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <err.h>
#include <linux/if_link.h>
#include <net/if.h>
#include <string.h>
#include <sysexits.h>

#include "base/util.h"
#include "load.h"

#define BURST 64
#define WRITES_PER_ROUND 2
#define MAX_TAPS 64
#define MAX_ROUNDS 20000

struct taps {
    size_t count;
    int fds[MAX_TAPS];
};

static struct taps taps_of(const struct job *job)
{
    struct taps taps = {0};
    char *end;

    for (const char *at = job->taps; *at && taps.count < MAX_TAPS; at = end + (*end == ','))
        taps.fds[taps.count++] = (int)strtol(at, &end, 10);
    if (taps.count == 0)
        errx(EX_USAGE, "--taps must list descriptors");
    return taps;
}

static void put(int tap, const struct frames *frames, size_t index)
{
    if (write(tap, frames_at(frames, index), frames->lengths[index]) != frames->lengths[index])
        err(EX_OSERR, "cannot write to a tap");
}

/* Has the tap --listener multiply its frames into --sender. */
void command_feeder(const struct job *job)
{
    AUTO_CLOSE int burst = bpf_map_create(BPF_MAP_TYPE_DEVMAP, "burst", 4, 4, BURST, NULL);
    const struct bpf_insn code[] = {
        /* NOLINTNEXTLINE(misc-redundant-expression): two of the constants are zero */
        {BPF_LD | BPF_DW | BPF_IMM, BPF_REG_1, BPF_PSEUDO_MAP_FD, 0, burst},
        {0},
        {BPF_ALU64 | BPF_MOV | BPF_K, BPF_REG_2, 0, 0, 0},
        {BPF_ALU64 | BPF_MOV | BPF_K, BPF_REG_3, 0, 0, BPF_F_BROADCAST},
        {BPF_JMP | BPF_CALL, 0, 0, 0, BPF_FUNC_redirect_map},
        {BPF_JMP | BPF_EXIT, 0, 0, 0, 0},
    };
    AUTO_CLOSE int program =
        bpf_prog_load(BPF_PROG_TYPE_XDP, "feed", "Dual BSD/GPL", code, ARRAY_SIZE(code), NULL);
    unsigned wire = if_nametoindex(job->sender);

    for (unsigned i = 0; i < BURST; i++)
        if (bpf_map_update_elem(burst, &i, &wire, BPF_ANY))
            err(EX_OSERR, "cannot feed %s", job->sender);
    if (bpf_xdp_attach((int)if_nametoindex(job->listener), program, XDP_FLAGS_DRV_MODE, NULL))
        err(EX_OSERR, "cannot attach to %s", job->listener);
    puts("{}");
}

/* Every tap that is listed joins the groups. */
void command_report(const struct job *job)
{
    struct frames reports = job_reports(job, RECORD_TO_EXCLUDE);
    struct taps taps = taps_of(job);

    for (size_t tap = 0; tap < taps.count; tap++)
        for (size_t i = 0; i < reports.count; i++)
            put(taps.fds[tap], &reports, i);
    puts("{}");
    frames_free(&reports);
}

static size_t drain(int tap, const struct frames *frames, size_t index)
{
    uint8_t copy[FRAME_MAX_BYTES];
    size_t count = 0;

    for (ssize_t length; (length = read(tap, copy, sizeof(copy))) > 0;)
        count += length == frames->lengths[index] &&
                 memcmp(copy, frames_at(frames, index), (size_t)length) == 0;
    return count;
}

static int compare_times(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

/* Gives the median round's time. Guests have CPUs of their own, so their reading is not timed. */
void command_feed(const struct job *job)
{
    static uint64_t times[MAX_ROUNDS];
    struct frames frames = job_data(job);
    struct taps taps = taps_of(job);
    uint64_t end = wire_now() + job->milliseconds * (NSEC_PER_SECOND / 1000), median;
    size_t rounds = 0, received[MAX_TAPS] = {0};

    assert(frames.count > 0);
    for (; rounds < MAX_ROUNDS && (rounds < frames.count || wire_now() < end); rounds++) {
        uint64_t start = wire_now();

        for (int i = 0; i < WRITES_PER_ROUND; i++)
            put(taps.fds[0], &frames, rounds % frames.count);
        times[rounds] = wire_now() - start;
        for (size_t tap = 1; tap < taps.count; tap++)
            received[tap] += drain(taps.fds[tap], &frames, rounds % frames.count);
    }
    qsort(times, rounds, sizeof(*times), compare_times);
    median = times[rounds / 2];
    printf("{\"ns\": %f, \"sent\": %zu, \"received\": [",
           (double)median / (BURST * WRITES_PER_ROUND), rounds * BURST * WRITES_PER_ROUND);
    for (size_t tap = 1; tap < taps.count; tap++)
        printf("%s%zu", tap > 1 ? ", " : "", received[tap]);
    puts("]}");
    frames_free(&frames);
}
