// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Tells what keeps a process from BPF, in a container above all. The kernel answers each of these
 * causes with the same EPERM. */

#include <errno.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <linux/seccomp.h>

#include "daemon/process.h"

/* The kernel's PROC_USER_INIT_INO. */
#define INITIAL_USER_NAMESPACE 0xEFFFFFFDU
/* Newer kernels take the bits above these for flags. */
#define NO_BPF_COMMAND 0x7fff

/* A kernel without user namespaces has no such file. */
static bool is_in_user_namespace(void)
{
    struct stat namespace;

    return stat("/proc/self/ns/user", &namespace) == 0 &&
           namespace.st_ino != INITIAL_USER_NAMESPACE;
}

/* The kernel refuses an unknown command with EINVAL, whoever asks. Only the errors that filters are
 * known to give count, so that no other answer of a later kernel stops the start. */
static int bpf_call_error(void)
{
    if (syscall(SYS_bpf, NO_BPF_COMMAND, NULL, 0, NULL, 0) >= 0)
        return 0;
    return errno == EPERM || errno == EACCES || errno == ENOSYS ? errno : 0;
}

int process_check_confinement(struct failure *failure)
{
    int error = bpf_call_error();

    if (is_in_user_namespace())
        return failure_set(failure, EX_NOPERM,
                           "this process is in a user namespace, as in a rootless or unprivileged "
                           "container, where capabilities do not count for BPF; run it in the "
                           "host's user namespace");
    if (!error)
        return 0;
    if (prctl(PR_GET_SECCOMP) == SECCOMP_MODE_FILTER)
        return failure_set(failure, EX_NOPERM,
                           "a seccomp filter blocks the bpf system call (%s); allow bpf in the "
                           "container's profile or the unit's SystemCallFilter. Docker's default "
                           "profile allows it with --cap-add BPF",
                           strerror(error));
    if (error == ENOSYS)
        return failure_set(failure, EX_UNAVAILABLE,
                           "this kernel has no bpf system call; use one with CONFIG_BPF_SYSCALL");
    return failure_set(failure, EX_NOPERM,
                       "a security module blocks the bpf system call (%s); see the audit log",
                       strerror(error));
}
