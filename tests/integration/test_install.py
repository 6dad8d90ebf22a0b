# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""`make install`, the Debian package and the systemd unit."""

import os
import re
import shlex
import shutil
import signal
import socket
import subprocess

import pytest

from harness import BINARY, IPV4, wait_for
from harness.agent import ROOT

UNIT = (ROOT / "config/mcsnoop@.service").read_text()
UNIT_NAMES = {path.name for path in ROOT.glob("config/*.service")}


def run(*command, **options):
    """Outside the make that may have started the tests."""
    environment = {name: value for name, value in os.environ.items()
                   if name not in ("MAKEFLAGS", "MFLAGS", "MAKELEVEL", "BUILD")}
    result = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
                            timeout=900, env={**environment, **options.pop("env", {})}, **options)
    assert result.returncode == 0, result.stdout[-6000:]
    return result.stdout


def make_here(*arguments):
    """With the binary under test, which is never rebuilt."""
    run("make", "-C", ROOT, f"BUILD={os.path.dirname(BINARY)}", "-o", BINARY, *arguments)


def files(directory):
    return {str(path.relative_to(directory)) for path in directory.rglob("*") if path.is_file()}


def setting(name):
    return re.search(rf"^{name}=(.*)", UNIT, re.M)[1]


def test_install_and_uninstall_honour_prefix_and_destdir(tmp_path):
    staging = tmp_path / "with space"
    make_here("install", "PREFIX=/opt/m", f"DESTDIR={staging}")
    assert files(staging) >= {f"opt/m/{path}" for path in (
        "sbin/mcsnoop", "lib/systemd/system/mcsnoop@.service", "share/man/man8/mcsnoop.8",
        "share/man/man5/mcsnoop.yaml.5", "share/bash-completion/completions/mcsnoop",
        "share/zsh/site-functions/_mcsnoop", "share/mcsnoop/alerts.yml",
        "share/mcsnoop/mcsnoop.schema.json", "share/doc/mcsnoop/examples/iptv.yaml")}
    for name in UNIT_NAMES:
        unit = (staging / "opt/m/lib/systemd/system" / name).read_text()
        assert set(re.findall(r"[/\w]*sbin/mcsnoop", unit)) == {"/opt/m/sbin/mcsnoop"}
    make_here("uninstall", "PREFIX=/opt/m", f"DESTDIR={staging}")
    assert not files(staging) and not list(staging.rglob("mcsnoop"))


@pytest.mark.parametrize("name", sorted(UNIT_NAMES))
def test_systemd_accepts_the_unit(tmp_path, name):
    make_here("install", f"PREFIX={tmp_path}")
    unit = tmp_path / "lib/systemd/system" / name.replace("@", "@br-lan")
    complaints = run("systemd-analyze", "verify", "--man=no", unit)
    assert "mcsnoop" not in complaints


def test_both_services_are_confined_and_ordered_alike():
    def shared_settings(unit):
        return [line for line in unit.replace("\\\n", "").splitlines() if not re.match(
            r"#|(Description|Wants|After|Environment|ExecStart|ExecReload|ExecStopPost)=", line)]

    assert shared_settings((ROOT / "config/mcsnoop.service").read_text()) == shared_settings(UNIT)


class Service:
    """Runs the unit's command lines as systemd would, with the unit's capabilities and no more."""

    def __init__(self, lab, switch):
        self.agent = switch.agent()
        self.notices = lab.own(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self.notices.bind(str(lab.directory / "notify"))
        self.notices.settimeout(60)
        self.program = lab.directory / "mcsnoop"
        directories = f"--run-dir {self.agent.run_dir}"
        self.program.write_text(
            f'#!/bin/sh\ncase $1 in run) set -- {directories} --pin-dir {self.agent.pin_dir} "$@";;'
            f'\nreload) set -- {directories} "$@";; esac\nexec {shlex.quote(BINARY)} "$@"\n')
        self.program.chmod(0o755)

    def command(self, name):
        line = setting(name).replace("%i", self.agent.interface)
        line = line.replace("${POLICY}", str(self.agent.policy_path))
        granted = ",+".join(setting("CapabilityBoundingSet").lower().replace("cap_", "").split())
        return ["setpriv", "--no-new-privs", f"--bounding-set=-all,+{granted}", "--inh-caps=-all",
                "env", f"NOTIFY_SOCKET={self.notices.getsockname()}",
                f"WATCHDOG_USEC={setting('WatchdogSec')}000000",
                *shlex.split(line.replace("/usr/sbin/mcsnoop", str(self.program)))]

    def run(self, name):
        return self.agent.namespace.run(self.command(name), check=False).returncode

    def start(self):
        self.agent.command = lambda: self.command("ExecStart")
        self.agent.spawn()
        self.await_notice("READY=1")
        return self.agent.status()

    def await_notice(self, text):
        wait_for(lambda: text in self.notices.recv(4096).decode().split("\n"), text)


def test_the_service_starts_reloads_restarts_and_stops(lab, switch):
    sender, listener, _ = switch.hosts("sender", "listener", "idle")
    service = Service(lab, switch)
    agent = service.agent
    assert service.start()["policy"] == str(agent.policy_path)
    service.await_notice("WATCHDOG=1")
    agent.await_filtering()
    late = switch.host("late")
    agent.await_port("late")
    for host in (listener, late):
        host.join(IPV4.group())
    sender.expect(IPV4.group(), [listener, late])
    with sender.stream(IPV4.group()) as stream:
        assert service.run("ExecReload") == 0
        agent.stop(signal.Signals[setting("RestartKillSignal")])
        assert service.start()["adopted"]
    stream.assert_reached([listener, late])
    agent.stop()
    service.await_notice("STOPPING=1")
    assert switch.settings()["mcast_snooping"] == 1 and not agent.pins.exists()


def assert_does_the_main_job(lab, binary):
    switch = lab.switch()
    lab.hosts.clear()
    sender, listener, _ = switch.hosts("sender", "listener", "idle")
    agent = switch.agent()
    arguments = agent.command()[1:]
    agent.command = lambda: ["env", "--ignore-environment", "--chdir=/", "PATH=/nonexistent",
                             binary, *arguments]
    agent.start().await_filtering()
    assert os.readlink(f"/proc/{agent.process.pid}/exe") == str(binary)
    listener.join(IPV4.group())
    sender.expect(IPV4.group(), [listener])
    agent.stop()


def copy_sources(target):
    """What is committed, or all the sources if they came without git's history."""
    if not (ROOT / ".git").exists():
        shutil.copytree(ROOT, target, ignore=shutil.ignore_patterns("build", "__pycache__"))
        return
    # Under sudo, the checkout belongs to another user.
    settings = target.with_name("gitconfig")
    settings.write_text("[safe]\ndirectory = *\n")
    run("git", "clone", "-q", ROOT.as_uri(), target, env={"GIT_CONFIG_GLOBAL": str(settings)})


@pytest.mark.slow
def test_a_clone_gives_a_clean_package_and_a_binary_that_needs_no_checkout(lab, tmp_path):
    clone, unpacked, prefix = tmp_path / "clone", tmp_path / "unpacked", tmp_path / "prefix"
    copy_sources(clone)
    run("make", "deb", cwd=clone)
    package, = clone.glob("build/*.deb")
    run("lintian", "--allow-root", "--fail-on", "error,warning", package)
    run("dpkg-deb", "--extract", package, unpacked)
    # The package's own build saves a second one.
    run("make", "install", f"PREFIX={prefix}", "BUILD=build/deb/mcsnoop/build", cwd=clone)
    shutil.rmtree(clone)
    assert {path.name for path in unpacked.rglob("*.service")} == UNIT_NAMES
    assert_does_the_main_job(lab, unpacked / "usr/sbin/mcsnoop")
    assert_does_the_main_job(lab, prefix / "sbin/mcsnoop")
