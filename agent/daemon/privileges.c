// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The kernel and the capabilities that the agent needs. */

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/capability.h>
#include <sys/prctl.h>
#include <sys/utsname.h>

#include "daemon/process.h"

#define OLDEST_MAJOR 6
#define OLDEST_MINOR 1

int process_check_kernel(struct failure *failure)
{
    struct utsname system;
    long major, minor;
    char *rest;

    if (uname(&system) != 0)
        return 0; /* loading the programs will tell */
    major = strtol(system.release, &rest, 10);
    minor = *rest == '.' ? strtol(rest + 1, NULL, 10) : 0;
    if (major > OLDEST_MAJOR || (major == OLDEST_MAJOR && minor >= OLDEST_MINOR))
        return 0;
    return failure_set(failure, EX_UNAVAILABLE, "Linux %s is too old; upgrade to %d.%d or later",
                       system.release, OLDEST_MAJOR, OLDEST_MINOR);
}

static bool has_capability(cap_value_t capability)
{
    cap_flag_value_t value = CAP_CLEAR;
    cap_t own = cap_get_proc();

    if (own)
        cap_get_flag(own, capability, CAP_EFFECTIVE, &value);
    cap_free(own);
    return value == CAP_SET;
}

int process_check_capabilities(bool attaching, struct failure *failure)
{
    static const struct {
        const char *name;
        cap_value_t capability;
        bool in_sys_admin;
        bool for_detaching;
    } needs[] = {
        {"CAP_NET_ADMIN", CAP_NET_ADMIN, false, true},
        {"CAP_NET_RAW", CAP_NET_RAW, false, false},
        {"CAP_BPF", CAP_BPF, true, true},
        {"CAP_PERFMON", CAP_PERFMON, true, false},
    };
    char missing[64] = "";
    char *end = missing;

    /* First, because no capability would help. */
    if (process_check_confinement(failure))
        return -1;
    for (size_t i = 0; i < ARRAY_SIZE(needs); i++) {
        if ((!attaching && !needs[i].for_detaching) || has_capability(needs[i].capability) ||
            (needs[i].in_sys_admin && has_capability(CAP_SYS_ADMIN)))
            continue;
        end = stpcpy(stpcpy(end, end == missing ? "" : ", "), needs[i].name);
    }
    if (end == missing)
        return 0;
    return failure_set(
        failure, EX_NOPERM,
        "missing %s; run with sudo, or grant the capabilities, in a container with --cap-add",
        missing);
}

static int set_capabilities(const cap_value_t *effective, int effective_count, int permitted_count)
{
    cap_t wanted = cap_init();
    int result = !wanted ||
                 cap_set_flag(wanted, CAP_PERMITTED, permitted_count, effective, CAP_SET) ||
                 cap_set_flag(wanted, CAP_EFFECTIVE, effective_count, effective, CAP_SET) ||
                 cap_set_proc(wanted);

    cap_free(wanted);
    return result;
}

int process_drop_capabilities(const char *policy_path, struct failure *failure)
{
    const cap_value_t kept[] = {CAP_NET_ADMIN, has_capability(CAP_BPF) ? CAP_BPF : CAP_SYS_ADMIN,
                                CAP_DAC_READ_SEARCH};
    int count = 2;

    /* Root without that third one cannot read a policy in a user's home directory. */
    if (policy_path && has_capability(CAP_DAC_READ_SEARCH) && set_capabilities(kept, 2, 3) == 0 &&
        faccessat(AT_FDCWD, policy_path, R_OK, AT_EACCESS) != 0 && errno == EACCES)
        count = 3;
    if (set_capabilities(kept, count, count) || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
        return failure_set(failure, EX_OSERR, "cannot drop capabilities: %s", strerror(errno));
    return 0;
}
