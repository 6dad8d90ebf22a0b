// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "datapath/hooks.h"

#include <dirent.h>
#include <errno.h>
#include <sys/stat.h>

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <linux/if_link.h>

#include "datapath/tc_filters.h"
#include "kernel/nic.h"

/* From Linux 6.6, which is newer than the oldest headers we build with. */
#define ATTACH_TCX_INGRESS 46
#define ATTACH_TCX_EGRESS 47
#define ATTACH_FIRST (1U << 3)
#define TCX_MAX_PROGRAMS 64

/* Links, and without TCX empty directories: we have filters, we made the qdisc, and the egress
 * filter is in the root qdisc. */
#define RECORD_FILTERS "filters"
#define RECORD_QDISC "qdisc"
#define RECORD_ROOT "root"
static const char *const tcx_records[] = {[TC_INGRESS] = "ingress", [TC_EGRESS] = "egress"};
static const char *const xdp_records[] = {
    [XDP_MODE_NATIVE] = "xdp", [XDP_MODE_GENERIC] = "xdpgeneric"};

static struct pin_path record_path(const struct hooks *hooks, int ifindex, const char *what)
{
    char name[64];

    snprintf(name, sizeof(name), PINS_LINKS "/%d_%s", ifindex, what);
    return pins_path(hooks->pins, name);
}

static bool has_record(const struct hooks *hooks, int ifindex, const char *what)
{
    return access(record_path(hooks, ifindex, what).text, F_OK) == 0;
}

bool hooks_are_recorded(const struct hooks *hooks, int ifindex)
{
    return has_record(hooks, ifindex, hooks->tcx ? tcx_records[TC_INGRESS] : RECORD_FILTERS);
}

void hooks_pause(const struct hooks *hooks)
{
    if (hooks->pause)
        hooks->pause(hooks->pause_context);
}

static void detach_link(const struct hooks *hooks, int ifindex, const char *what)
{
    struct pin_path path = record_path(hooks, ifindex, what);
    AUTO_CLOSE int link = bpf_obj_get(path.text);

    if (link < 0)
        return;
    bpf_link_detach(link); /* unpinning alone would detach some time later */
    unlink(path.text);
}

static int attach_link(const struct hooks *hooks, int ifindex, const char *what, int program,
                       unsigned type, unsigned flags)
{
    LIBBPF_OPTS(bpf_link_create_opts, options, .flags = flags);
    struct pin_path path = record_path(hooks, ifindex, what);
    AUTO_CLOSE int old = bpf_obj_get(path.text);

    if (old < 0 && old != -ENOENT)
        return old;
    if (old >= 0 && bpf_link_update(old, program, NULL) == 0)
        return 0;
    detach_link(hooks, ifindex, what); /* its device is gone, and the index in use again */

    AUTO_CLOSE int link = bpf_link_create(program, ifindex, (enum bpf_attach_type)type, &options);

    return link < 0 ? link : bpf_obj_pin(link, path.text);
}

/* Returns the number of programs, or a negative errno. */
static int query_tcx(int ifindex, enum tc_side side, uint32_t ids[TCX_MAX_PROGRAMS])
{
    uint32_t count = TCX_MAX_PROGRAMS, flags = 0;
    int type = side == TC_INGRESS ? ATTACH_TCX_INGRESS : ATTACH_TCX_EGRESS;
    int error = bpf_prog_query(ifindex, (enum bpf_attach_type)type, 0, &flags, ids, &count);

    return error ? error : (int)count;
}

bool hooks_kernel_has_tcx(int ifindex)
{
    uint32_t ids[TCX_MAX_PROGRAMS];

    return query_tcx(ifindex, TC_INGRESS, ids) >= 0;
}

static struct bpf_tc_hook clsact_qdisc(int ifindex)
{
    return (struct bpf_tc_hook){.sz = sizeof(struct bpf_tc_hook),
                                .ifindex = ifindex,
                                .attach_point = BPF_TC_INGRESS | BPF_TC_EGRESS};
}

static void leave_root_qdisc(const struct hooks *hooks, int ifindex)
{
    if (!has_record(hooks, ifindex, RECORD_ROOT))
        return;
    tc_filter_remove(ifindex, TC_HTB_PARENT);
    rmdir(record_path(hooks, ifindex, RECORD_ROOT).text);
}

static int attach_filter(const struct hooks *hooks, int ifindex, enum tc_side side, int program)
{
    struct bpf_tc_hook qdisc = clsact_qdisc(ifindex);
    struct filter_counts counts;
    int error = links_count_filters(hooks->links, ifindex, &counts);

    if (error)
        return error;
    mkdir(record_path(hooks, ifindex, RECORD_FILTERS).text, 0700);
    if (!counts.has_clsact && !counts.has_ingress_qdisc) {
        mkdir(record_path(hooks, ifindex, RECORD_QDISC).text, 0700);
        error = bpf_tc_hook_create(&qdisc);
    }
    error = error ?: tc_filter_attach(ifindex, &counts.chains[side], program);
    if (side == TC_EGRESS && counts.chains[side].parent == TC_HTB_PARENT)
        mkdir(record_path(hooks, ifindex, RECORD_ROOT).text, 0700);
    else if (side == TC_EGRESS)
        leave_root_qdisc(hooks, ifindex);
    return error;
}

int hooks_attach_tc(const struct hooks *hooks, int ifindex, enum tc_side side, int program)
{
    if (!hooks->tcx)
        return attach_filter(hooks, ifindex, side, program);
    return attach_link(hooks, ifindex, tcx_records[side], program,
                       side == TC_INGRESS ? ATTACH_TCX_INGRESS : ATTACH_TCX_EGRESS, ATTACH_FIRST);
}

static void detach_xdp(const struct hooks *hooks, int ifindex, enum xdp_mode mode)
{
    unsigned mtu = mode == XDP_MODE_NATIVE && has_record(hooks, ifindex, xdp_records[mode])
                       ? nic_lower_mtu_for_detaching(ifindex)
                       : 0;

    detach_link(hooks, ifindex, xdp_records[mode]);
    if (mtu)
        nic_set_mtu(ifindex, mtu);
}

int hooks_attach_xdp(const struct hooks *hooks, int ifindex, enum xdp_mode mode, int program)
{
    for (enum xdp_mode other = XDP_MODE_NATIVE; other <= XDP_MODE_GENERIC; other++)
        if (other != mode)
            detach_xdp(hooks, ifindex, other);
    if (mode == XDP_MODE_NONE)
        return 0;
    return attach_link(hooks, ifindex, xdp_records[mode], program, BPF_XDP,
                       mode == XDP_MODE_NATIVE ? XDP_FLAGS_DRV_MODE : XDP_FLAGS_SKB_MODE);
}

/* Destroying the qdisc would take other programs' filters with it. */
static void remove_qdisc_if_empty(const struct hooks *hooks, int ifindex)
{
    struct bpf_tc_hook hook = clsact_qdisc(ifindex);
    struct filter_counts counts;

    if (hooks->links && links_count_filters(hooks->links, ifindex, &counts) == 0 &&
        counts.has_clsact && !counts.chains[TC_INGRESS].foreign &&
        !counts.chains[TC_EGRESS].foreign)
        bpf_tc_hook_destroy(&hook);
}

void hooks_detach(const struct hooks *hooks, int ifindex)
{
    hooks_attach_xdp(hooks, ifindex, XDP_MODE_NONE, -1);
    detach_link(hooks, ifindex, tcx_records[TC_INGRESS]);
    detach_link(hooks, ifindex, tcx_records[TC_EGRESS]);
    if (has_record(hooks, ifindex, RECORD_FILTERS))
        tc_filter_remove_all(ifindex);
    leave_root_qdisc(hooks, ifindex);
    if (has_record(hooks, ifindex, RECORD_QDISC))
        remove_qdisc_if_empty(hooks, ifindex);
    rmdir(record_path(hooks, ifindex, RECORD_FILTERS).text);
    rmdir(record_path(hooks, ifindex, RECORD_QDISC).text);
}

static bool is_port(const struct links *links, int ifindex)
{
    port_set_for_each (number, links_ports(links)) {
        if (links_port(links, number)->ifindex == ifindex)
            return true;
    }
    return false;
}

void hooks_detach_recorded(const struct hooks *hooks, bool keep_ports)
{
    struct dirent **records;
    int count = scandir(pins_path(hooks->pins, PINS_LINKS).text, &records, NULL, alphasort);
    int previous = 0;

    for (int i = 0; i < count; i++) {
        int ifindex = (int)strtol(records[i]->d_name, NULL, 10);

        if (ifindex > 0 && ifindex != previous && !(keep_ports && is_port(hooks->links, ifindex))) {
            hooks_detach(hooks, ifindex);
            hooks_pause(hooks);
        }
        previous = ifindex;
        free(records[i]);
    }
    if (count >= 0)
        free(records);
}

static bool has_own_filters(const struct hooks *hooks, int ifindex)
{
    struct filter_counts counts;

    return links_count_filters(hooks->links, ifindex, &counts) == 0 &&
           (counts.chains[TC_INGRESS].own || counts.chains[TC_EGRESS].own);
}

bool hooks_remove_strays(const struct hooks *hooks, int ifindex)
{
    return has_own_filters(hooks, ifindex) && tc_filter_remove_all(ifindex);
}

/* Reading another program's name takes CAP_SYS_ADMIN; without it the answer is no. */
static bool is_own_program(uint32_t id)
{
    AUTO_CLOSE int fd = bpf_prog_get_fd_by_id(id);
    struct bpf_prog_info info = {0};
    uint32_t size = sizeof(info);

    return fd >= 0 && bpf_obj_get_info_by_fd(fd, &info, &size) == 0 &&
           strncmp(info.name, "mcsnoop_", strlen("mcsnoop_")) == 0;
}

bool hooks_has_strays(const struct hooks *hooks, int ifindex)
{
    uint32_t ids[TCX_MAX_PROGRAMS];

    if (!hooks->tcx)
        return !has_record(hooks, ifindex, RECORD_FILTERS) && has_own_filters(hooks, ifindex);
    if (has_record(hooks, ifindex, tcx_records[TC_INGRESS]))
        return false;
    for (int i = query_tcx(ifindex, TC_INGRESS, ids) - 1; i >= 0; i--)
        if (is_own_program(ids[i]))
            return true;
    return false;
}

bool hooks_has_foreign_tcx(const struct hooks *hooks, int ifindex, enum tc_side side)
{
    uint32_t ids[TCX_MAX_PROGRAMS];

    return hooks->tcx && query_tcx(ifindex, side, ids) > 1;
}
