// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The checks of one served bridge: its status, ports and queriers. */
#include "cli/doctor.h"

struct examination {
    struct doctor *doctor;
    bool is_agents_first; /* what concerns the whole agent is said once */
};

static void check_agent(struct doctor *doctor, const json_t *status)
{
    if (is_set(status, "last_reload_failed"))
        doctor_find(doctor, SEVERITY_PROBLEM, "reload_failed",
                    "Run 'mcsnoop reload' to see the errors, and correct them before a restart.",
                    "The last reload failed, so an earlier policy is in force.");
    if (*text_of(status, "metrics_error"))
        doctor_find(doctor, SEVERITY_PROBLEM, "no_metrics",
                    "Free that address, or change metrics.listen.", "%s.",
                    text_of(status, "metrics_error"));
}

/* A glob may wait for guests that are not running. A plain name is more likely a mistake. */
static void check_entries(struct doctor *doctor, const json_t *unmatched)
{
    for (size_t i = 0; i < json_array_size(unmatched); i++) {
        const json_t *entry = json_array_get(unmatched, i);
        const char *pattern = text_of(entry, "match");

        doctor_find(doctor, policy_pattern_is_glob(pattern) ? SEVERITY_NOTE : SEVERITY_PROBLEM,
                    "unused_entry",
                    "Compare it with 'mcsnoop show ports'. An entry for another bridge's port "
                    "belongs under that bridge in 'bridges'.",
                    "No port matches '%s' in the policy's entry on line %lld.", pattern,
                    number_of(entry, "line"));
    }
}

static void check_mdb(struct doctor *doctor, const json_t *mdb, const char *family)
{
    if (!is_set(mdb, "active") && *text_of(mdb, "reason"))
        doctor_find(doctor, SEVERITY_NOTE, "slow_path", NULL,
                    "The bridge does not copy %s by its MDB: %s.", family, text_of(mdb, "reason"));
}

static void check_summary(const struct examination *examination, const json_t *status)
{
    const json_t *table = json_object_get(status, "table");
    const json_t *fast_path = json_object_get(status, "fast_path");
    const json_t *streams = json_object_get(status, "streams");
    struct doctor *doctor = examination->doctor;

    if (examination->is_agents_first)
        check_agent(doctor, status);
    check_entries(doctor, json_object_get(status, "unmatched"));
    if (10 * number_of(table, "entries") >= 9 * number_of(table, "max_entries"))
        doctor_find(doctor, SEVERITY_PROBLEM, "table_full",
                    "Raise datapath.max-entries and restart, or lower a port's max-groups.",
                    "The table holds %lld of %lld entries, so busy ports' joins are refused.",
                    number_of(table, "entries"), number_of(table, "max_entries"));
    if (number_of(streams, "unwatched_packets") > 0 || number_of(streams, "unwatched_joins") > 0)
        doctor_find(doctor, SEVERITY_NOTE, "unwatched", "Narrow 'watch' in the policy.",
                    "There have been more streams than can be watched.");
    if (is_set(fast_path, "active") || strcmp(text_of(status, "kind"), "bridge") != 0)
        return;
    doctor_find(doctor, SEVERITY_NOTE, "slow_path", NULL, "The fast path is off: %s.",
                text_of(fast_path, "reason"));
    check_mdb(doctor, json_object_get(json_object_get(status, "mdb"), "ipv4"), "IPv4");
    check_mdb(doctor, json_object_get(json_object_get(status, "mdb"), "ipv6"), "IPv6");
}

static void check_remotes(struct doctor *doctor, const char *port, const json_t *remotes)
{
    const json_t *ipv4 = json_object_get(remotes, "ipv4"), *ipv6 = json_object_get(remotes, "ipv6");

    if (!is_set(ipv4, "active") || !is_set(ipv6, "active"))
        doctor_find(doctor, SEVERITY_NOTE, "not_pruned", NULL,
                    "All remotes of %s get its %s streams: %s.", port,
                    is_set(ipv4, "active")   ? "IPv6"
                    : is_set(ipv6, "active") ? "IPv4"
                                             : "IPv4 and IPv6",
                    text_of(is_set(ipv4, "active") ? ipv6 : ipv4, "reason"));
    else if (is_set(remotes, "tagged"))
        doctor_find(doctor, SEVERITY_NOTE, "not_pruned", "Give each VLAN a VXLAN device.",
                    "All remotes of %s get the streams that leave it with a VLAN tag.", port);
}

static void check_status(void *context, const json_t *row)
{
    const struct examination *examination = context;

    if (json_object_get(row, "pid"))
        check_summary(examination, row);
    else if (json_is_object(json_object_get(row, "remotes")))
        check_remotes(examination->doctor, text_of(row, "port"), json_object_get(row, "remotes"));
    else if (has_text(row, "cause", "datapath"))
        doctor_find(examination->doctor, SEVERITY_PROBLEM, "flooding", "The agent's log has more.",
                    "%s multicast floods in VLAN %lld: %s.", family_of(row), number_of(row, "vlan"),
                    text_of(row, "reason"));
}

static void check_port(void *doctor, const json_t *port)
{
    const char *name = text_of(port, "port"), *note = text_of(port, "hook_note");

    if (is_set(port, "unguarded") || has_text(port, "hook", "none"))
        doctor_find(doctor, SEVERITY_PROBLEM, "unguarded_port",
                    "Remove what is in the way, or use Linux 6.6 or later.",
                    "Packets can cross %s unfiltered, so its rules may not hold: %s.", name,
                    *note ? note : "it has no programs yet");
    else if (*note)
        doctor_find(doctor, SEVERITY_NOTE, "slow_path", NULL, "%s: %s.", name, note);
    if (*text_of(port, "xdp_obstacle"))
        doctor_find(doctor, SEVERITY_NOTE, "slow_path", NULL,
                    "XDP does not forward the streams from %s: %s.", name,
                    text_of(port, "xdp_obstacle"));
    if (*text_of(port, "unanswered"))
        doctor_find(doctor, SEVERITY_PROBLEM, "silent_host",
                    "Let IGMP and MLD through its firewall. If it cannot answer, give the port a "
                    "static member, or list the group in always-flood.",
                    "A host on %s joined %s and then answered no query. Under a real querier it "
                    "loses the stream within minutes.",
                    name, text_of(port, "unanswered"));
}

static void check_querier(void *doctor, const json_t *querier)
{
    bool is_ipv4 = has_text(querier, "family", "ipv4");
    json_int_t version = number_of(querier, "version");

    /* The provider chooses its querier, and no key of ours changes that. */
    if (((const struct doctor *)doctor)->is_upstream)
        return;
    if (has_text(querier, "role", "other") && version < number_of(querier, "policy_version"))
        doctor_find(doctor, SEVERITY_PROBLEM, "older_querier",
                    "Upgrade that querier, or set querier.version to accept it.",
                    "%s behind %s queries VLAN %lld in %sv%lld, so hosts cannot name sources.",
                    text_of(querier, "address"), text_of(querier, "port"),
                    number_of(querier, "vlan"), is_ipv4 ? "IGMP" : "MLD", version - !is_ipv4);
    if (has_text(querier, "role", "none") && has_text(querier, "mode", "off"))
        doctor_find(doctor, SEVERITY_NOTE, "no_querier", "Set querier.mode to auto or on.",
                    "Nobody sends %s queries in VLAN %lld, so every stream floods.",
                    is_ipv4 ? "IGMP" : "MLD", number_of(querier, "vlan"));
}

int doctor_check_bridge(struct doctor *doctor, bool is_agents_first, struct failure *failure)
{
    struct examination examination = {doctor, is_agents_first};

    return doctor_ask(doctor, REQUEST_STATUS, check_status, &examination, failure)
               ?: doctor_ask(doctor, REQUEST_PORTS, check_port, doctor, failure)
               ?: doctor_ask(doctor, REQUEST_QUERIER, check_querier, doctor, failure);
}
