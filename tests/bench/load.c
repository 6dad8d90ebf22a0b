// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "load.h"

#include <err.h>
#include <getopt.h>
#include <inttypes.h>
#include <limits.h>
#include <string.h>
#include <sys/prctl.h>
#include <sysexits.h>

#include "base/util.h"

#define SMALLEST_FRAME 64

struct frames job_data(const struct job *job)
{
    unsigned sources = job->sources ? job->sources : 1;
    struct frames frames = frames_new((size_t)job->groups * sources, job->size);

    for (unsigned i = 0; i < frames.count; i++)
        frames.lengths[i] = (uint16_t)frame_data(frames_at(&frames, i), job->ipv6,
                                                 job->first + i / sources, i % sources, job->size);
    return frames;
}

struct frames job_reports(const struct job *job, enum record_type type)
{
    unsigned most = frame_records_per_report(job->ipv6, job->sources);
    struct frames frames = frames_new((job->groups + most - 1) / most, FRAME_MAX_BYTES);

    for (unsigned i = 0; i < frames.count; i++) {
        unsigned left = job->groups - i * most;

        frames.lengths[i] =
            (uint16_t)frame_report(frames_at(&frames, i), job->ipv6, type, job->first + i * most,
                                   left < most ? left : most, job->sources);
    }
    return frames;
}

static void blast(const struct job *job, const char *interface, struct frames frames)
{
    AUTO_CLOSE int wire = wire_open(interface, 0);
    uint64_t start = wire_now(), elapsed = 0;
    size_t sent = 0;

    while (sent < job->count && elapsed < job->milliseconds * (NSEC_PER_SECOND / 1000)) {
        size_t batch = job->count - sent < WIRE_BATCH ? job->count - sent : WIRE_BATCH;

        wire_send(wire, &frames, sent, batch);
        sent += batch;
        elapsed = wire_now() - start;
    }
    printf("{\"sent\": %zu, \"ns\": %" PRIu64 "}\n", sent, elapsed);
    frames_free(&frames);
}

static void command_send(const struct job *job)
{
    blast(job, job->sender, job_data(job));
}

static void command_storm(const struct job *job)
{
    blast(job, job->listener, job_reports(job, RECORD_TO_EXCLUDE));
}

static void command_query(const struct job *job)
{
    struct frames frames = frames_new(1, FRAME_MAX_BYTES);

    frames.lengths[0] = (uint16_t)frame_query(frames.bytes, job->ipv6);
    blast(job, job->sender, frames);
}

static unsigned number(const char *text)
{
    char *end;
    unsigned long value = strtoul(text, &end, 10);

    if (end == text || *end || value > UINT_MAX)
        errx(EX_USAGE, "%s is not a number", text);
    return (unsigned)value;
}

static struct job parse_job(int argc, char **argv)
{
    struct job job = {.sender = "",
                      .listener = "",
                      .taps = "",
                      .groups = 1,
                      .size = SMALLEST_FRAME,
                      .count = UINT_MAX,
                      .milliseconds = 60000,
                      .packet = "data"};
    unsigned ipv6 = 0;
    const struct {
        const char *name, **text;
        unsigned *number;
    } fields[] = {
        {"sender", &job.sender, NULL},   {"listener", &job.listener, NULL},
        {"packet", &job.packet, NULL},   {"ipv6", NULL, &ipv6},
        {"first", NULL, &job.first},     {"groups", NULL, &job.groups},
        {"sources", NULL, &job.sources}, {"size", NULL, &job.size},
        {"count", NULL, &job.count},     {"milliseconds", NULL, &job.milliseconds},
        {"program", NULL, &job.program}, {"taps", &job.taps, NULL},
    };
    struct option options[ARRAY_SIZE(fields) + 1] = {0};
    int index = 0, outcome;

    for (size_t i = 0; i < ARRAY_SIZE(fields); i++)
        options[i] = (struct option){.name = fields[i].name, .has_arg = required_argument};
    while ((outcome = getopt_long(argc, argv, "", options, &index)) == 0) {
        if (fields[index].text)
            *fields[index].text = optarg;
        else
            *fields[index].number = number(optarg);
    }
    if (outcome != -1)
        exit(EX_USAGE);
    job.ipv6 = ipv6;
    if (job.size < SMALLEST_FRAME || job.size > FRAME_MAX_BYTES)
        errx(EX_USAGE, "--size must be from %d to %d", SMALLEST_FRAME, FRAME_MAX_BYTES);
    if (!job.groups || job.sources > FRAME_MAX_BYTES ||
        !frame_records_per_report(job.ipv6, job.sources))
        errx(EX_USAGE, "there must be a group, and its sources must fit into one report");
    return job;
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(const struct job *job);
    } commands[] = {
        {"send", command_send},     {"storm", command_storm},     {"query", command_query},
        {"join", command_join},     {"latency", command_latency}, {"test-run", command_test_run},
        {"feeder", command_feeder}, {"report", command_report},   {"feed", command_feed},
    };
    struct job job = parse_job(argc, argv);

    /* The pauses between probes are shorter than the default slack. */
    prctl(PR_SET_TIMERSLACK, 1);
    for (size_t i = 0; optind == argc - 1 && i < ARRAY_SIZE(commands); i++) {
        if (strcmp(argv[optind], commands[i].name) == 0) {
            commands[i].run(&job);
            return 0;
        }
    }
    errx(EX_USAGE,
         "name one command: send, storm, query, join, latency, test-run, feeder, report or feed");
}
