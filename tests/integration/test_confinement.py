# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""In a container, the error names the real cause, and nothing is touched."""

import errno
import signal

import pytest

from harness import BINARY, IPV4
from test_startup import assert_refused, assert_untouched

USER_NAMESPACE = ["unshare", "--user", "--map-root-user"]
BLOCK_BPF = """
import ctypes, os, struct, sys
ALLOW, ERRNO, EQUAL = 0x7FFF0000, 0x50000, 4
seccomp = ctypes.CDLL("libseccomp.so.2")
seccomp.seccomp_init.restype = ctypes.c_void_p
rules = ctypes.c_void_p(seccomp.seccomp_init(ALLOW))
error, *command = map(int, sys.argv[1].split())
assert seccomp.seccomp_rule_add_array(
    rules, ERRNO | error, seccomp.seccomp_syscall_resolve_name(b"bpf"), len(command),
    b"".join(struct.pack("IIQQ", 0, EQUAL, each, 0) for each in command)) == 0
assert seccomp.seccomp_load(rules) == 0
os.execvp(sys.argv[2], sys.argv[2:])
"""
BPF_PROG_LOAD, BPF_BTF_LOAD = 5, 18


def without_bpf(error, command=""):
    """Fails one command of the bpf system call, or all."""
    return ["/usr/bin/python3", "-c", BLOCK_BPF, f"{error} {command}"]


def after_mounting(*arguments):
    """In a mount namespace of its own."""
    return ["unshare", "--mount", "sh", "-c",
            f'mount {" ".join(map(str, arguments))} && exec "$@"', "sh"]


CONFINEMENTS = pytest.mark.parametrize("prefix, cause", [
    (USER_NAMESPACE, "user namespace"),
    (without_bpf(errno.EPERM), "seccomp"),
    (without_bpf(errno.ENOSYS), "seccomp"),
], ids=["user namespace", "seccomp EPERM", "seccomp ENOSYS"])


@CONFINEMENTS
def test_what_rules_bpf_out_is_named(switch, prefix, cause):
    host, agent = switch.host("host"), switch.agent()
    assert_refused(agent, 77, cause, prefix=prefix)
    assert_untouched(switch, agent, host)


@CONFINEMENTS
def test_a_confined_process_leaves_a_running_datapath_whole(switch, prefix, cause):
    sender, _ = switch.hosts("sender", "idle")
    agent = switch.run({"datapath": {"agent-down": "hold"}})
    agent.stop(signal.SIGUSR2)
    assert_refused(agent, 77, cause, prefix=prefix)
    detach = switch.namespace.run([*prefix, BINARY, "detach", "br0", "--run-dir", agent.run_dir,
                                   "--pin-dir", agent.pin_dir], check=False)
    assert detach.returncode == 77 and cause in detach.stderr
    sender.check(IPV4.group(), [])
    agent.detach()
    assert switch.settings()["mcast_snooping"] == 1


@pytest.mark.parametrize("kind, place, code", [("sysfs", "/sys", 77), ("tmpfs", "/sys/fs", 71)])
def test_a_bpffs_that_cannot_be_mounted_is_asked_of_the_host(switch, kind, place, code):
    agent = switch.agent()
    agent.command = lambda: [BINARY, "run", "br0", "--run-dir", agent.run_dir]
    assert_refused(agent, code, "on the host", "/sys/fs/bpf:/sys/fs/bpf", prefix=[
        *after_mounting("-t", kind, kind, place), "setpriv", "--bounding-set", "-sys_admin"])


def test_a_read_only_bpffs_is_named(switch):
    agent = switch.agent()
    assert_refused(agent, 71, "read-only",
                   prefix=after_mounting("-o", "remount,bind,ro", agent.pin_dir.parent))


def test_a_ban_on_loading_programs_is_not_blamed_on_the_kernel(switch):
    assert_refused(switch.agent(), 77, "seccomp", "security module",
                   prefix=without_bpf(errno.EPERM, BPF_PROG_LOAD))


def test_a_kernel_without_btf_is_named(switch):
    """Played by hiding the kernel's BTF and refusing ours."""
    host, agent = switch.host("host"), switch.agent()
    assert_refused(agent, 69, "CONFIG_DEBUG_INFO_BTF", prefix=[
        *after_mounting("-t", "tmpfs", "tmpfs", "/sys/kernel/btf"),
        *without_bpf(errno.EINVAL, BPF_BTF_LOAD)])
    assert_untouched(switch, agent, host)
