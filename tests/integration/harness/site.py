# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""A machine with several bridges."""

from .agent import Agent
from .waiting import wait_equal


class Site:
    """Its `check`, `expect` and `stream` are those of Endpoint. They also count what arrives on
    other bridges, where not even a broadcast should."""

    def __init__(self, lab):
        self.lab, self.namespace = lab, lab.namespace()
        self.ip = self.namespace.ip

    def bridge(self, name, options=""):
        return self.lab.switch(options, name, self.namespace)

    def trio(self, name):
        """A bridge with a `sender`, a `member` and an `idle` host, on ports such as br0-idle."""
        bridge = self.bridge(name)
        bridge.sender, bridge.member, bridge.idle = bridge.hosts(
            *(f"{name}-{role}" for role in ("sender", "member", "idle")))
        return bridge

    def agent(self, *names, policy=None, beside=None):
        """Not yet started. It shares the directories of the agent that it is `beside`."""
        agent = Agent(self.lab, self.namespace, None, policy, names)
        if beside:
            agent.run_dir, agent.pin_dir = beside.run_dir, beside.pin_dir
        return agent

    def run(self, *names, serving, **options):
        agent = self.agent(*names, **options).start()
        self.await_served(agent, *serving)
        return agent

    @staticmethod
    def states(agent):
        return {row["interface"]: row["state"]
                for row in agent.show("bridges", pid=agent.process.pid)}

    def await_served(self, agent, *bridges):
        """Awaits that the agent serves exactly these, and that they filter."""
        __tracebackhide__ = True
        wait_equal(lambda: {name for name, state in self.states(agent).items()
                            if state == "served"}, set(map(str, bridges)))
        for bridge in bridges:
            agent.on(bridge).await_filtering()

    def _elsewhere(self, sender):
        masters = {link["ifname"]: link.get("master")
                   for link in self.namespace.json("ip -json link show")}
        return [host for host in self.lab.hosts if masters.get(host.name) != masters[sender.name]]

    def check(self, sender, group, hosts):
        __tracebackhide__ = True
        sender.check(group, hosts, unreachable=self._elsewhere(sender))

    def expect(self, sender, group, hosts):
        __tracebackhide__ = True
        sender.expect(group, hosts, unreachable=self._elsewhere(sender))

    def stream(self, sender, group, **options):
        return sender.stream(group, unreachable=self._elsewhere(sender), **options)
