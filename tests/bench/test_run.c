// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Times one loaded program with BPF_PROG_TEST_RUN, as if the packet were on the port --sender. */
#include <bpf/bpf.h>
#include <err.h>
#include <net/if.h>
#include <string.h>
#include <sysexits.h>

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

void command_test_run(const struct job *job)
{
    bool report = strcmp(job->packet, "report") == 0;
    struct frames frames = report ? job_reports(job, RECORD_TO_EXCLUDE) : job_data(job);
    unsigned ifindex = if_nametoindex(job->sender);
    struct xdp_md xdp = {.data_end = frames.lengths[0], .ingress_ifindex = ifindex};
    struct __sk_buff skb = {.ifindex = ifindex};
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
    if (bpf_prog_test_run_opts(program, &run) < 0)
        err(EX_OSERR, "cannot run program %u", job->program);
    printf("{\"ns\": %u, \"verdict\": %d}\n", run.duration, (int)run.retval);
    frames_free(&frames);
}
