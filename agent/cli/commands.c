// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the commands and options are, and the help that is made from that. */
#include "cli/command.h"
#include "daemon/daemon.h"

#define CLIENT_OPTIONS \
    (OPTION_BIT(INTERFACE) | OPTION_BIT(PID) | OPTION_BIT(RUN_DIR) | OPTION_BIT(JSON))
#define FILTER_OPTIONS (OPTION_BIT(PORT) | OPTION_BIT(GROUP) | OPTION_BIT(VLAN))
#define DIRECTORY_OPTIONS (OPTION_BIT(RUN_DIR) | OPTION_BIT(PIN_DIR))

const struct option_spec option_specs[OPTION_COUNT] = {
    [OPTION_INTERFACE] = {"interface", 'i', "IFACE", "the bridge or interface that is meant"},
    [OPTION_PID] = {"pid", 0, "PID", "the agent that is meant, by its process id"},
    [OPTION_CONFIG] = {"config", 'c', "FILE", "the policy; without one, the defaults"},
    [OPTION_OPTIONAL_CONFIG] = {"optional-config", 0, "FILE",
                                "the policy; the defaults until it exists"},
    [OPTION_WAIT] = {"wait", 0, NULL, "wait for the interface to appear"},
    [OPTION_QUERIER] = {"querier", 0, "MODE", "auto, on or off; overrides the policy"},
    [OPTION_LOG_LEVEL] = {"log-level", 0, "LEVEL", "error, warning, info (default) or debug"},
    [OPTION_PORT] = {"port", 0, "PORT", "only what concerns this port"},
    [OPTION_GROUP] = {"group", 0, "GROUP", "only what concerns this group"},
    [OPTION_VLAN] = {"vlan", 0, "ID", "the VLAN; 0 is untagged"},
    [OPTION_FROM] = {"from", 0, "PORT", "the port by which the packet arrives"},
    [OPTION_INCLUDE] = {"include", 0, "S,...", "only these sources"},
    [OPTION_EXCLUDE] = {"exclude", 0, "S,...", "all sources but these"},
    [OPTION_ONLY_REMOTES] = {"only-remotes", 0, NULL, "only end the pruning of VXLAN remotes"},
    [OPTION_RUN_DIR] = {"run-dir", 0, "DIR", "holds the control sockets (" DEFAULT_RUN_DIR ")"},
    [OPTION_PIN_DIR] = {"pin-dir", 0, "DIR", "holds the pinned maps (" DEFAULT_PIN_DIR ")"},
    [OPTION_JSON] = {"json", 'j', NULL, "print JSON"},
    [OPTION_HELP] = {"help", 'h', NULL, "print this help"},
    [OPTION_VERSION] = {"version", 'V', NULL, "print the version"},
};

const struct command commands[] = {
    {"run", "[NAME|GLOB...]", ANY_OPERANDS,
     OPTION_BIT(CONFIG) | OPTION_BIT(OPTIONAL_CONFIG) | OPTION_BIT(WAIT) | OPTION_BIT(QUERIER) |
         OPTION_BIT(LOG_LEVEL) | DIRECTORY_OPTIONS,
     "snoop on bridges or interfaces, in the foreground",
     "A glob takes every matching bridge, as they come and go. Without a name, it\n"
     "serves those that `bridges` in the policy matches. It serves the interfaces of\n"
     "`proxy` in either case.\n\n"
     "SIGINT and SIGTERM detach and restore the bridge. SIGUSR2 exits and leaves the\n"
     "datapath running for a successor. SIGHUP reloads the policy.\n",
     command_run},
    {"show", "WHAT", 1, CLIENT_OPTIONS | FILTER_OPTIONS | OPTION_BIT(PIN_DIR),
     "print status, ports, groups, flows or another table",
     "WHAT is one of:\n"
     "  status     whether it filters or floods, hooks, the fast path, and why\n"
     "  bridges    each bridge of each agent, and whether it is served\n"
     "  ports      each port's state, hook and share of the table\n"
     "  groups     what each port has joined\n"
     "  flows      forwarding entries and arriving streams, with their rates\n"
     "  streams    the health of the streams that the policy watches\n"
     "  routers    router ports, and how each was learned\n"
     "  querier    the querier of each VLAN and family\n"
     "  counters   packets and discards per port\n"
     "  upstream   what the agent itself reports to the routers\n"
     "  proxy      the routed proxy's interfaces, joined groups and streams\n"
     "  policy     each value in force, and where it comes from\n"
     "\nWithout -i, a list spans all the agent's bridges; status is about one.\n",
     command_show},
    {"doctor", "", 0, CLIENT_OPTIONS | OPTION_BIT(CONFIG) | OPTION_BIT(PIN_DIR),
     "find what is wrong here, and say what to do",
     "Checks the host and every running agent, and exits with 1 if it finds a problem.\n"
     "Without an agent it says what one would do here, under the policy of -c.\n",
     command_doctor},
    {"explain", "SOURCE GROUP PORT", 3, CLIENT_OPTIONS | OPTION_BIT(VLAN) | OPTION_BIT(FROM),
     "say why a packet is or is not delivered to a port",
     "The VLAN defaults to the port's PVID, and the port of arrival to the one where\n"
     "the stream was last seen. The bridge's own name stands for local sockets.\n",
     command_explain},
    {"monitor", "", 0, CLIENT_OPTIONS | FILTER_OPTIONS,
     "follow joins, leaves, denials, queriers and routers",
     "Prints one line for each event until it is interrupted.\n", command_monitor},
    {"top", "", 0, CLIENT_OPTIONS | FILTER_OPTIONS, "watch the busiest streams",
     "Keys: q quits, space pauses, the arrow and page keys scroll. With --json, or\n"
     "without a terminal, it prints the list once.\n",
     command_top},
    {"reload", "", 0, CLIENT_OPTIONS, "make the agent read its policy again",
     "Memberships stay. A file with errors changes nothing. The new policy applies\n"
     "to all the agent's bridges; -i only says which agent is meant.\n",
     command_reload},
    {"join", "GROUP", 1,
     CLIENT_OPTIONS | OPTION_BIT(VLAN) | OPTION_BIT(INCLUDE) | OPTION_BIT(EXCLUDE),
     "have the agent report a group to the routers",
     "It replaces an earlier join of the group, and lasts until `leave` or until the\n"
     "agent exits. For a lasting one, use `joins` in the policy.\n",
     command_join_or_leave},
    {"leave", "GROUP", 1, CLIENT_OPTIONS | OPTION_BIT(VLAN), "undo a join",
     "Hosts' memberships and the policy's joins are not affected.\n", command_join_or_leave},
    {"check", "FILE", 1, OPTION_BIT(INTERFACE) | OPTION_BIT(JSON), "check a policy file",
     "Needs no privilege. With --json it also prints the policy as it was understood.\n",
     command_check},
    {"import", "FILE", 1, OPTION_BIT(JSON), "print the policy for an igmpproxy.conf",
     "Needs no privilege. What has no equivalent draws a warning on standard error.\n",
     command_import},
    {"replay", "CAPTURE", 1, OPTION_BIT(INTERFACE) | OPTION_BIT(CONFIG) | OPTION_BIT(JSON),
     "diagnose the IGMP and MLD in a capture",
     "Needs no privilege. Reads pcap and pcapng; the name - is standard input.\n", command_replay},
    {"detach", "IFACE", 1, OPTION_BIT(ONLY_REMOTES) | DIRECTORY_OPTIONS,
     "remove what a dead agent left",
     "Takes the programs off the ports, unpins the maps and restores the bridge.\n",
     command_detach},
    {0},
};

static void print_options(unsigned options)
{
    puts("\nOptions:");
    for (unsigned i = 0; i < OPTION_COUNT; i++) {
        const struct option_spec *spec = &option_specs[i];
        const char letter[] = {'-', spec->letter, ',', '\0'};
        char words[32];

        if (!(options & 1U << i))
            continue;
        snprintf(words, sizeof(words), "--%s %s", spec->name, spec->value ? spec->value : "");
        printf("  %-3s %-23s %s\n", spec->letter ? letter : "", words, spec->help);
    }
}

void help_print(const struct command *command)
{
    if (command) {
        printf("Usage: mcsnoop %s [OPTION...]%s%s\n\n  %s\n\n%s", command->name,
               *command->operands ? " " : "", command->operands, command->summary,
               command->details);
        print_options(command->options | OPTION_BIT(HELP));
        return;
    }
    puts("Usage: mcsnoop COMMAND [OPTION...]\n\n"
         "IGMP and MLD snooping in eBPF: a Linux bridge delivers each multicast stream\n"
         "only to the ports that asked for it.\n\n"
         "Commands:");
    for (command = commands; command->name; command++)
        printf("  %-7s %-17s  %s\n", command->name, command->operands, command->summary);
    print_options(CLIENT_OPTIONS | OPTION_BIT(HELP) | OPTION_BIT(VERSION));
    puts("\nSee 'mcsnoop COMMAND --help', mcsnoop(8) and mcsnoop.yaml(5).");
}
