# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""One mcsnoop agent, with a run directory and a bpffs that outlive its processes."""

import contextlib
import copy
import http.client
import json
import os
import signal
import subprocess
from pathlib import Path

from .family import IPV4, IPV6
from .namespace import bpffs
from .waiting import PATIENCE, TIMEOUT, wait_equal, wait_for

ROOT = Path(__file__).resolve().parents[3]
BINARY = str(Path(os.environ.get("MCSNOOP", ROOT / "build/mcsnoop")).resolve())
BPFTOOL = os.environ.get("BPFTOOL", "bpftool")

# Filters soon after the start and acts soon on a leave, but lets nothing expire during a test.
QUICK_POLICY = {
    "querier": {"mode": "on"},
    "timers": {"query-interval": "60s", "query-response-interval": "300ms",
               "last-member-query-interval": "200ms", "unsolicited-report-interval": "100ms"},
}
# Memberships run out within the test. Two queries in a row may still come late.
BRIEF_TIMERS = {"robustness": 3, "query-interval": "1s"}
BRIEF_MEMBERSHIP = 3 * 1 + 2 * 0.3
# After the first General Query, any other has a cause.
ONE_QUERY = {"startup-query-count": 1, "query-interval": "600s"}


def _merged(base, changes):
    result = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = _merged(base[key], value) if nested else value
    return result


def _matching(rows, fields):
    return [row for row in rows if all(row[name] == value for name, value in fields.items())]


class Agent:
    """A `policy` is a dict, which is merged over QUICK_POLICY, or the whole file as text.
    `names` are what `run` is given in place of `interface`, which may then be None."""

    def __init__(self, lab, namespace, interface, policy=None, names=None):
        self.namespace, self.interface = namespace, interface
        self.names = names
        self.directory = lab.directory / f"agent{len(lab.agents)}"
        self.run_dir, self.policy_path = self.directory / "run", self.directory / "policy.yaml"
        (self.directory / "bpf").mkdir(parents=True)
        self.pin_dir = lab.enter(bpffs(self.directory / "bpf")) / "mcsnoop"
        self.process = None
        self._log_path = self.directory / "log"
        self._log_path.touch()
        self.write_policy(policy)
        lab.agents.append(lab.own(self))

    @property
    def pins(self):
        return self.pin_dir / self.interface

    def on(self, interface):
        """The same agent, asked about one of its bridges. It is for questions, not for stopping."""
        other = copy.copy(self)
        other.interface = str(interface)
        return other

    def write_policy(self, policy):
        if not isinstance(policy, str):
            import yaml  # Here, so that the demo does without it.
            policy = yaml.safe_dump(_merged(QUICK_POLICY, policy or {}), sort_keys=False)
        self.policy_path.write_text(policy)

    def command(self, *arguments):
        names = [self.interface] if self.names is None else self.names
        return [BINARY, "run", *names, "-c", self.policy_path, "--run-dir", self.run_dir,
                "--pin-dir", self.pin_dir, *arguments]

    def spawn(self, *arguments, prefix=()):
        """Starts without waiting. `prefix` is a command that execs the rest, such as setpriv."""
        assert self.process is None
        with open(self._log_path, "ab") as log:
            self.process = self.namespace.spawn([*prefix, *self.command(*arguments)],
                                                stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def start(self, *arguments, prefix=()):
        """Returns once it is attached."""
        self.spawn(*arguments, prefix=prefix)
        assert self.await_outcome(), "the agent failed to start"
        return self

    def await_outcome(self):
        """After `spawn`: True once it is attached, or False once it has failed with an error."""
        status = self.client("show", "status" if self.interface else "bridges")
        wait_for(lambda: self.process.poll() is not None
                 or self.namespace.run(status, check=False).returncode == 0,
                 "the agent to attach", 3 * TIMEOUT)
        if self.process.poll() is None:
            return True
        assert self.await_exit() > 0
        return False

    def send_signal(self, number):
        self.process.send_signal(number)

    def await_exit(self):
        """For an exit that the test expects. Returns the exit code."""
        code = self.process.wait(3 * TIMEOUT * PATIENCE)
        self.process = None
        return code

    def stop(self, number=signal.SIGTERM):
        self.assert_alive()
        self.send_signal(number)
        assert self.await_exit() == (-number if number == signal.SIGKILL else 0)

    def kill(self):
        self.stop(signal.SIGKILL)

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def assert_alive(self):
        """Holds too for an agent that was never started, or whose exit was awaited."""
        code = self.process and self.process.poll()
        assert code is None, f"the agent exited unexpectedly with {code}"

    def log(self):
        return self._log_path.read_text(errors="backslashreplace")

    def await_log(self, text):
        wait_for(lambda: text in self.log(), f"{text!r} in the log")

    def client(self, *arguments):
        """The command line of a client."""
        choice = ["-i", self.interface] if self.interface else []
        return [BINARY, *map(str, arguments), *choice, "--run-dir", str(self.run_dir)]

    def cli(self, *arguments, check=True):
        self.assert_alive()
        return self.namespace.run(self.client(*arguments), check)

    def json(self, *arguments):
        return json.loads(self.cli(*arguments, "--json").stdout)

    def reload(self, policy, check=True):
        self.write_policy(policy)
        return self.cli("reload", check=check)

    def detach(self, check=True, options=()):
        return self.namespace.run([BINARY, "detach", self.interface, "--run-dir", self.run_dir,
                                   "--pin-dir", self.pin_dir, *options], check)

    def metrics(self, address="127.0.0.1"):
        """The page at port 9776 in the agent's namespace."""
        with self.namespace.entered(), contextlib.closing(
                http.client.HTTPConnection(address, 9776, timeout=60 * PATIENCE)) as connection:
            connection.request("GET", "/metrics")
            return connection.getresponse().read().decode()

    def status(self):
        return self.json("show", "status")

    def show(self, what, **fields):
        """The rows of a `show` list that have these values."""
        return _matching(self.json("show", what), fields)

    def groups(self, **fields):
        return self.show("groups", **fields)

    def querier(self, family, vlan=0):
        row, = self.show("querier", family=family.name, vlan=vlan)
        return row

    def routers(self, family, vlan=0):
        return {row["port"] for row in self.show("routers", family=family.name, vlan=vlan)}

    def counter(self, name, port=None):
        """A counter or a discard reason, of one port or summed over all."""
        rows = self.show("counters", **({"port": str(port)} if port else {}))
        return sum({**row, **row["discards"]}[name] for row in rows)

    def await_counter(self, name, value, port=None):
        wait_equal(lambda: self.counter(name, port), value)

    def catch_up(self, host):
        """Returns once the agent has handled all that reached it before. It reads in order, so a
        record of no known type from `host` serves as the marker."""
        before = self.counter("unknown_record", host)
        host.report((99, IPV4.group(0xFFFF)))
        wait_for(lambda: self.counter("unknown_record", host) > before, "the agent to catch up")

    @contextlib.contextmanager
    def stopped(self):
        self.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED)
        try:
            yield
        finally:
            self.send_signal(signal.SIGCONT)

    def process_status(self, field):
        """The first word of a line in /proc/PID/status."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return status.split(f"\n{field}:")[1].split()[0]

    def descriptor_count(self):
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))

    def filtering(self, family, vlan=0):
        return bool(_matching(self.status()["domains"],
                              {"family": family.name, "vlan": vlan, "filtering": True}))

    def await_filtering(self, *families, vlan=0):
        for family in families or (IPV4, IPV6):
            wait_for(lambda: self.filtering(family, vlan), f"{family} filtering in VLAN {vlan}")
        return self

    def await_port(self, name, state="forwarding"):
        return wait_for(lambda: self.show("ports", port=str(name), state=state),
                        f"port {name} to be {state}")[0]

    def await_fast_path(self, active):
        """Returns the reason."""
        wait_for(lambda: self.status()["fast_path"]["active"] == active,
                 f"the fast path to be {'on' if active else 'off'}")
        return self.status()["fast_path"]["reason"]

    def await_mdb(self, family, active=True):
        """Awaits that the bridge copies by its MDB, or does not. Returns why it does not."""
        wait_for(lambda: self.status()["mdb"][family.name]["active"] == active,
                 f"the {family} MDB to be {'in' if active else 'out of'} use")
        return self.status()["mdb"][family.name]["reason"]

    def bpftool(self, *arguments):
        return self.namespace.run([BPFTOOL, *arguments]).stdout

    def dump(self, name):
        """A pinned map, with the names that its BTF gives."""
        entries = json.loads(self.bpftool("--json", "map", "dump", "pinned", self.pins / name))
        return [entry["formatted"] for entry in entries]
