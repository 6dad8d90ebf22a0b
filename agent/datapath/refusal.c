// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "datapath/refusal.h"

#include <errno.h>
#include <string.h>

#include <bpf/bpf.h>

#define KERNEL_BTF "/sys/kernel/btf/vmlinux"

/* The sysctl is hidden from other network namespaces, so a program is tried. */
static bool jit_is_off(void)
{
    static const struct bpf_insn return_zero[] = {{.code = BPF_ALU64 | BPF_MOV | BPF_K},
                                                  {.code = BPF_JMP | BPF_EXIT}};
    AUTO_CLOSE int fd = bpf_prog_load(BPF_PROG_TYPE_SCHED_CLS, NULL, "Dual BSD/GPL", return_zero,
                                      ARRAY_SIZE(return_zero), NULL);
    struct bpf_prog_info info = {0};
    uint32_t size = sizeof(info);

    return fd >= 0 && bpf_obj_get_info_by_fd(fd, &info, &size) == 0 && info.jited_prog_len == 0;
}

int refusal_check_kernel(struct failure *failure)
{
    if (jit_is_off())
        return failure_set(failure, EX_UNAVAILABLE,
                           "the BPF programs need the kernel's JIT, which is off; run 'sysctl "
                           "net.core.bpf_jit_enable=1' on the host, whose kernel needs "
                           "CONFIG_BPF_JIT");
    if (access(KERNEL_BTF, F_OK) != 0)
        return failure_set(failure, EX_UNAVAILABLE,
                           "there is no " KERNEL_BTF
                           "; the BPF programs need a kernel with CONFIG_DEBUG_INFO_BTF");
    return 0;
}

int refusal_explain(int error, struct failure *failure)
{
    if (error == -ENOMEM || error == -E2BIG)
        return failure_set(failure, EX_OSERR,
                           "no memory for the BPF maps; lower datapath.max-entries");
    if (error == -EMFILE || error == -ENFILE)
        return failure_set(failure, EX_OSERR,
                           "cannot load the BPF programs: %s; raise the limit on open files",
                           strerror(-error));
    if (error == -EPERM)
        return failure_set(failure, EX_NOPERM,
                           "loading BPF programs is forbidden in spite of the capabilities; look "
                           "at the seccomp profile, and for a security module in the audit log");
    if (refusal_check_kernel(failure))
        return -1;
    return failure_set(failure, EX_UNAVAILABLE,
                       "the kernel refuses the BPF programs: %s; it needs BPF, XDP and TC "
                       "support, and --log-level debug shows its reasons",
                       strerror(-error));
}
