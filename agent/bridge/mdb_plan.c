// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "bridge/internal.h"

/* With more, flooding costs about the same and borrows no port's mcast_router. */
#define ROUTERS_MAX 32
/* How long we go by what the programs have noticed. */
#define COPYING_REMEMBERED 60000

struct port_survey {
    bool offloaded, to_unicast, limited;
    bool members_only;        /* some port has mcast_flood off */
    struct port_set flooding; /* the others */
    struct port_set unheard;
    size_t vlans; /* of all ports together */
};

static struct port_survey survey_ports(const struct bridge *bridge)
{
    struct port_survey survey = {0};
    msec_t now = clock_now();

    port_set_for_each (number, links_ports(bridge->links)) {
        const struct link_port *port = links_port(bridge->links, number);

        survey.offloaded |= port->offloaded && number != PORT_LOCAL;
        survey.to_unicast |= port->multicast_to_unicast;
        survey.limited |= port->multicast.max_groups != 0;
        survey.members_only |= !port->floods_multicast;
        port_set_put(&survey.flooding, number, port->floods_multicast);
        port_set_put(&survey.unheard, number, datapath_floods_port(bridge->datapath, number, now));
        survey.vlans += links_bridge(bridge->links)->vlan_aware
                            ? count_bits(port->member.words, ARRAY_SIZE(port->member.words))
                            : 1;
    }
    return survey;
}

static bool is_needed(const struct bridge *bridge, const struct port_survey *ports,
                      enum family family)
{
    return ports->members_only ||
           (bridge->bridge_copies_all && bridge->mdb.memberships[family] > 0) ||
           datapath_bridge_copied(bridge->datapath, family, clock_now(), COPYING_REMEMBERED);
}

/* What would have the kernel drop streams or reports even without a lease. */
static const char *why_not_learn(const struct bridge *bridge, const struct port_survey *ports)
{
    if (links_bridge(bridge->links)->snoops_per_vlan)
        return "mcast_vlan_snooping is on";
    return ports->limited ? "a port has mcast_max_groups" : NULL;
}

static const char *why_not_lease(const struct bridge *bridge, const struct port_survey *ports)
{
    if (!snooping_can_feign(bridge->links))
        return "the bridge device has no PVID";
    /* The kernel would add a copy for each station that it has learned. */
    return ports->to_unicast ? "a port has mcast_to_unicast on" : NULL;
}

/* Adds to the plan what the family needs, or returns why the MDB cannot hold that. */
static const char *narrow(const struct bridge *bridge, const struct port_survey *ports,
                          enum family family, struct mdb_plan *plan)
{
    const struct domains_summary domains = datapath_summarise_domains(bridge->datapath, family);
    const size_t *memberships = bridge->mdb.memberships;
    struct port_set routers = domains.receivers;
    size_t flooded;

    if (family == FAMILY_IPV6 && !bridge->filters_link_scope)
        return "it would filter link-scope groups too, which takes link-scope: filter";
    if (!domains.filtering)
        return "a VLAN is flooding";
    if (datapath_saw_stray(bridge->datapath, clock_now(), STRAY_REMEMBERED))
        return "a stream is in a VLAN that has no querier, or unicast IP goes to a multicast MAC";
    port_set_add_all(&routers, &ports->unheard);
    for (size_t i = 0; i < PORT_WORDS; i++)
        routers.words[i] &= links_ports(bridge->links)->words[i];
    if (count_bits(routers.words, PORT_WORDS) > ROUTERS_MAX || domains.floods_unregistered)
        return "too many ports get groups that they have not joined";
    flooded = plan->flooded_count + flooded_groups(bridge->policy, family, domains.standing_in,
                                                   plan->flooded + plan->flooded_count,
                                                   MDB_FLOODED_GROUPS_MAX - plan->flooded_count);
    if (flooded > MDB_FLOODED_GROUPS_MAX)
        return "too many groups flood, by always-flood or under the stand-in querier";
    if (memberships[FAMILY_IPV4] + memberships[FAMILY_IPV6] + flooded * ports->vlans >
        MDB_ENTRIES_MAX)
        return "there are too many memberships";
    plan->flooded_count = flooded;
    port_set_add_all(&plan->routers, &routers);
    /* The kernel has no permanent entries for the bridge device. */
    if (bridge->mdb.local_memberships[family] > 0 || family == FAMILY_IPV6)
        port_set_put(&plan->routers, PORT_LOCAL, true);
    return NULL;
}

static void refuse(struct mdb_plan *plan, enum mdb_mode mode, const char *why)
{
    *plan = (struct mdb_plan){.mode = mode, .flood_reason = {why, why}};
}

void mdb_make_plan(const struct bridge *bridge, struct mdb_plan *plan)
{
    const struct port_survey ports = survey_ports(bridge);
    const char *off = why_not_learn(bridge, &ports), *unleased = why_not_lease(bridge, &ports);

    if (links_port(bridge->links, PORT_LOCAL)->kind != PORT_KIND_LOCAL)
        return refuse(plan, MDB_UNTOUCHED, "it is not a bridge");
    if (ports.offloaded)
        return refuse(plan, MDB_UNTOUCHED,
                      "a switch chip forwards by the kernel's own snooping, which is left as it "
                      "was; rules and source filters do not hold in the chip");
    if (!datapath_restores_snooping(bridge->datapath))
        return refuse(plan, MDB_OFF, "mcast_snooping has been turned off");
    if (!links_port(bridge->links, PORT_LOCAL)->forwarding)
        return refuse(plan, MDB_OFF, "the bridge is down");
    if (ports.members_only && (off || unleased))
        return refuse(plan, MDB_UNTOUCHED,
                      "only the kernel's own snooping can serve this bridge's ports with "
                      "mcast_flood off, so it is left as it was");
    if (off)
        return refuse(plan, MDB_OFF, off);
    *plan = (struct mdb_plan){.mode = MDB_SNOOPING, .members_only = ports.members_only};
    for (enum family family = 0; family < FAMILY_COUNT; family++) {
        const char **reason = &plan->flood_reason[family];

        if (!is_needed(bridge, &ports, family)) {
            *reason = "no stream needs the bridge to copy it";
            continue;
        }
        *reason = unleased ?: bridge->mdb.setback ?: narrow(bridge, &ports, family, plan);
        /* Only a lease serves a port with mcast_flood off, so the others stand in for a flood. */
        if (*reason && !bridge->mdb.setback && ports.members_only) {
            const struct domains_summary domains =
                datapath_summarise_domains(bridge->datapath, family);

            *reason = NULL;
            port_set_add_all(&plan->routers, &domains.receivers);
            port_set_add_all(&plan->routers, &ports.flooding);
        }
    }
}
