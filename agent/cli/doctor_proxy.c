// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The routed proxy, as it concerns one interface. */
#include "cli/doctor.h"
#include "cli/show_proxy.h"
#include "datapath/observe.h"

/* Further groups and streams with a fault are only counted. */
#define FAULTS_NAMED 8U

static void check_upstream(struct doctor *doctor, const json_t *interface)
{
    const json_t *ipv4 = json_object_get(interface, "ipv4");

    if (!*text_of(ipv4, "address") && *text_of(ipv4, "other_querier"))
        doctor_find(doctor, SEVERITY_PROBLEM, "upstream_without_address",
                    "Give it an address, or check its DHCP or PPP client.",
                    "It has no IPv4 address, and many routers ignore reports from 0.0.0.0.");
    if (is_set(interface, "ttl_expired_lately"))
        doctor_find(doctor, SEVERITY_PROBLEM, "ttl_expired",
                    "Raise the sender's TTL, or bridge this interface to the listeners.",
                    "A joined stream arrives with a TTL of 1, which no router passes on; %lld "
                    "packets so far.",
                    number_of(interface, "ttl_expired"));
}

static void check_election(struct doctor *doctor, const json_t *interface, const char *family)
{
    const char *other = text_of(json_object_get(interface, family), "other_querier");

    if (*other)
        doctor_find(doctor, SEVERITY_NOTE, "not_querier",
                    "If it does not route the streams, turn its querier off, give this "
                    "interface a lower address, or set 'router: never' on its port.",
                    "%s has won the election, so the proxy forwards no %s stream here.", other,
                    family);
}

static void check_interface(struct doctor *doctor, const json_t *interface)
{
    if (has_text(interface, "state", "down"))
        doctor_find(doctor, SEVERITY_PROBLEM, "proxy_link_down", "Bring it up, or check its cable.",
                    "This %s interface is down.", text_of(interface, "role"));
    if (number_of(interface, "too_big_length"))
        doctor_find(doctor, SEVERITY_PROBLEM, "too_big",
                    "Raise its MTU, or have the sender use smaller packets; the proxy does not "
                    "fragment.",
                    "Packets of %lld bytes are too large for its MTU of %lld; %lld were dropped so "
                    "far.",
                    number_of(interface, "too_big_length"), number_of(interface, "mtu"),
                    number_of(interface, "too_big"));
    if (has_text(interface, "role", "upstream")) {
        check_upstream(doctor, interface);
        return;
    }
    check_election(doctor, interface, "ipv4");
    check_election(doctor, interface, "ipv6");
    if (number_of(interface, "ssm_any_source"))
        doctor_find(doctor, SEVERITY_NOTE, "ssm_any_source",
                    "If a channel stays dark, take its range out of ssm.ranges, or give its source "
                    "in ssm.map.",
                    "Hosts have joined in the SSM range without naming a source; %lld such joins "
                    "were ignored so far.",
                    number_of(interface, "ssm_any_source"));
}

/* Hosts join discovery groups whether or not anybody speaks there. A group of the home network is a
 * channel only if the policy gives it an upstream. */
static bool expects_stream(const json_t *row)
{
    struct addr group;

    return addr_parse(text_of(row, "group"), &group) == 0 && !datapath_is_discovery_group(group) &&
           (!home_prefix_bits(addr_family(&group), addr_wire(&group)) ||
            *text_of(row, "upstream") || has_text(row, "cause", "source_refused"));
}

static void check_join(struct doctor *doctor, const json_t *join, size_t *faults)
{
    if (is_set(join, "arriving") || !expects_stream(join) || (*faults)++ >= FAULTS_NAMED)
        return;
    if (is_set(join, "reported"))
        doctor_find(doctor, SEVERITY_PROBLEM, "not_arriving",
                    "Check the group and source that the host asks for, and the uplink's VLAN.",
                    "%s is joined here and reported on %s, but no wanted stream arrives.",
                    text_of(join, "group"), text_of(join, "upstream"));
    else
        doctor_find(doctor, *text_of(join, "upstream") ? SEVERITY_PROBLEM : SEVERITY_NOTE,
                    "not_reported",
                    *text_of(join, "upstream")
                        ? "Bring the upstream interface back."
                        : "If it comes from upstream, add it to 'groups' in proxy.upstream.",
                    "%s is joined here but not reported, because %s.", text_of(join, "group"),
                    text_of(join, "note"));
}

static void check_stream(struct doctor *doctor, const json_t *stream, size_t *faults)
{
    if (!*text_of(stream, "remedy") || !expects_stream(stream) || (*faults)++ >= FAULTS_NAMED)
        return;
    doctor_find(doctor,
                has_text(stream, "cause", "source_refused") ? SEVERITY_PROBLEM : SEVERITY_NOTE,
                text_of(stream, "cause"), text_of(stream, "remedy"),
                "%s is joined here and arrives from %s by %s, but %s.", text_of(stream, "group"),
                text_of(stream, "source"), text_of(stream, "interface"), text_of(stream, "reason"));
}

int doctor_check_proxy(struct doctor *doctor, struct failure *failure)
{
    const char *name = doctor->invocation.options[OPTION_INTERFACE];
    json_auto_t *proxy = proxy_collect(&doctor->invocation, failure);
    bool is_of_proxy = false;
    size_t index, faults = 0;
    const json_t *row;

    doctor->is_upstream = false;
    if (!proxy)
        return -1;
    json_array_foreach (json_object_get(proxy, "interfaces"), index, row) {
        if (has_text(row, "interface", name)) {
            is_of_proxy = true;
            doctor->is_upstream = has_text(row, "role", "upstream");
            check_interface(doctor, row);
        }
    }
    json_array_foreach (json_object_get(proxy, "streams"), index, row)
        if (has_text(row, "to", name))
            check_stream(doctor, row, &faults);
    json_array_foreach (json_object_get(proxy, "groups"), index, row)
        if (has_text(row, "interface", name))
            check_join(doctor, row, &faults);
    if (faults > FAULTS_NAMED)
        doctor_find(doctor, SEVERITY_NOTE, "not_arriving", "See 'mcsnoop show proxy'.",
                    "%zu more joins get no stream.", faults - FAULTS_NAMED);
    return is_of_proxy;
}
