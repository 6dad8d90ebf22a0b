// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Times one loaded program with BPF_PROG_TEST_RUN, as if the packet were on the port --sender. */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <err.h>
#include <errno.h>
#include <limits.h>
#include <net/if.h>
#include <string.h>
#include <sysexits.h>
#include <unistd.h>

#include "base/util.h"
#include "load.h"

/* The data frame, readdressed to one host. */
static void make_unicast(uint8_t *frame, bool ipv6)
{
    frame[0] = 0x02;
    if (ipv6)
        memcpy(frame + 38, frame + 22, 16);
    else
        memcpy(frame + 30, frame + 26, 4);
}

/* Makes the data frame RTP, with seven TS packets if asked. The programs heed no UDP checksum. Each
 * run has an SSRC of its own, and so counts as a restart of the sender. */
static void make_media(const struct job *job, uint8_t *frame, bool with_ts)
{
    uint8_t *rtp = frame + (job->ipv6 ? 62 : 42);
    uint32_t ssrc = (uint32_t)getpid();

    if (job->size < (job->ipv6 ? 1390U : 1370U))
        errx(EX_USAGE, "--size leaves no room for seven TS packets");
    rtp[0] = 0x80;
    rtp[1] = with_ts ? 33 : 0;
    memcpy(rtp + 8, &ssrc, sizeof(ssrc));
    for (size_t i = 0; with_ts && i < 7; i++)
        memcpy(rtp + 12 + 188 * i, (const uint8_t[]){0x47, 1, 0, (uint8_t)(0x10 | i)}, 4);
}

/* Returns the program of sequence.bpf.c, with `timed` behind it. It lasts as long as we do. */
static int put_in_sequence(int timed)
{
    char path[PATH_MAX];
    struct bpf_object *object;

    snprintf(path, sizeof(path), "%s.sequence.o", program_invocation_name);
    object = bpf_object__open_file(path, NULL);
    if (!object || bpf_object__load(object) < 0 ||
        bpf_map_update_elem(bpf_object__find_map_fd_by_name(object, "timed"), &(uint32_t){0},
                            &timed, BPF_ANY) < 0)
        err(EX_OSERR, "cannot load %s", path);
    return bpf_program__fd(bpf_object__find_program_by_name(object, "advance"));
}

void command_test_run(const struct job *job)
{
    bool report = strcmp(job->packet, "report") == 0;
    bool with_ts = strcmp(job->packet, "ts") == 0;
    bool is_media = with_ts || strcmp(job->packet, "rtp") == 0;
    struct frames frames = report ? job_reports(job, RECORD_TO_EXCLUDE) : job_data(job);
    unsigned ifindex = if_nametoindex(job->sender);
    struct xdp_md xdp = {.data_end = frames.lengths[0], .ingress_ifindex = ifindex};
    /* Without an ingress index, egress takes the frame for one that a program sent on the port. */
    struct __sk_buff skb = {.ifindex = ifindex, .ingress_ifindex = INT32_MAX};
    struct bpf_prog_info info = {0};
    __u32 info_size = sizeof(info);
    AUTO_CLOSE int program = bpf_prog_get_fd_by_id(job->program);
    LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frames.bytes, .data_size_in = frames.lengths[0],
                .repeat = (int)job->count);

    if (strcmp(job->packet, "unicast") == 0)
        make_unicast(frames.bytes, job->ipv6);
    if (!ifindex || program < 0 || bpf_obj_get_info_by_fd(program, &info, &info_size) < 0)
        err(EX_OSERR, "cannot find program %u on %s", job->program, job->sender);
    run.ctx_in = info.type == BPF_PROG_TYPE_XDP ? (void *)&xdp : (void *)&skb;
    run.ctx_size_in = info.type == BPF_PROG_TYPE_XDP ? sizeof(xdp) : sizeof(skb);
    if (is_media)
        make_media(job, frames.bytes, with_ts);
    if (bpf_prog_test_run_opts(is_media ? put_in_sequence(program) : program, &run) < 0)
        err(EX_OSERR, "cannot run program %u", job->program);
    printf("{\"ns\": %u, \"verdict\": %d}\n", run.duration, (int)run.retval);
    frames_free(&frames);
}
