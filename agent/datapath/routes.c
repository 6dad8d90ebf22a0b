// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "datapath/routes.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>

#include "base/clock.h"
#include "datapath/directory.h"
#include "datapath/internal.h"
#include "mcsnoop.skel.h"
#include "policy/proxy.h"

struct route_member datapath_route_member(const struct datapath *datapath, const char *name)
{
    return (struct route_member){name, datapath->id, (int)datapath->state->header.ifindex};
}

/* With NULL for `pins`, it empties the three places. */
static int put_borrowed(const struct datapath_object *object, uint32_t id, const struct pins *pins)
{
    const struct {
        const char *name;
        const struct bpf_map *directory;
    } tables[] = {{"flows", object->skeleton->maps.flows_of},
                  {"flows6", object->skeleton->maps.flows6_of},
                  {"state", object->skeleton->maps.state_of}};
    int error = 0;

    for (size_t i = 0; i < ARRAY_SIZE(tables) && !error; i++) {
        AUTO_CLOSE int table = pins ? bpf_obj_get(pins_path(pins, tables[i].name).text) : -1;

        error = pins && table < 0 ? table
                                  : directory_put(bpf_map__fd(tables[i].directory), id, table, -1);
    }
    return error;
}

bool datapath_borrow_route(struct datapath_object *object, const char *name,
                           struct route_member *member)
{
    struct pins pins = {.lock = -1};
    struct state_header header;
    struct failure ignored; /* the interface's own start says what is wrong */
    bool found = pins_find(&pins, object->pin_dir, name, &ignored) > 0 &&
                 pins_read_header(&pins, &header) && header.complete &&
                 header.layout == LAYOUT_VERSION && pins_ifindex(&pins) != 0 &&
                 pins_ifindex(&pins) == (int)if_nametoindex(name);

    if (found) {
        *member =
            (struct route_member){name, object->next_id++ % BRIDGE_COUNT, pins_ifindex(&pins)};
        found = put_borrowed(object, member->bridge, &pins) == 0;
        if (!found)
            datapath_return_route(object, member);
    }
    pins_close(&pins);
    return found;
}

void datapath_return_route(struct datapath_object *object, const struct route_member *member)
{
    if (!object->by_id[member->bridge])
        put_borrowed(object, member->bridge, NULL);
}

static void put_prefix(struct route_prefix *to, const struct prefix *prefix, size_t upstream)
{
    enum family family = addr_family(&prefix->addr);
    union packet_address address = packet_address_make(family, &prefix->addr);

    memcpy(to->halves, &address, sizeof(to->halves));
    to->length = prefix->length;
    to->family = (uint8_t)family;
    to->upstream = (uint8_t)upstream;
}

static void put_upstreams(struct route_plan *plan, const struct proxy_policy *proxy)
{
    size_t used = 0;

    for (size_t i = 0, count; i < proxy->upstream_count; i++) {
        const struct prefix *groups = policy_upstream_groups(&proxy->upstreams[i], &count);

        for (size_t j = 0; j < count; j++)
            put_prefix(&plan->prefixes[used++], &groups[j], i);
    }
    plan->group_count = (uint32_t)used;
    for (size_t i = 0; i < proxy->upstream_count; i++) {
        const struct upstream_policy *upstream = &proxy->upstreams[i];

        plan->upstreams[i].first_source = (uint16_t)used;
        plan->upstreams[i].source_count = (uint16_t)upstream->source_count;
        plan->upstreams[i].own_subnet = upstream->own_subnet;
        plan->upstreams[i].send = upstream->send;
        for (size_t j = 0; j < upstream->source_count; j++)
            put_prefix(&plan->prefixes[used++], &upstream->sources[j], i);
    }
}

void datapath_set_routes(struct datapath_object *object, const struct policy *policy,
                         const struct route_member *members, size_t count)
{
    struct route_table *table = object->routes;
    struct route_plan plan;

    assert(count <= ROUTE_LINKS);
    memset(&plan, 0, sizeof(plan));
    put_upstreams(&plan, &policy->proxy);
    plan.link_count = (uint32_t)count;
    for (size_t i = 0; i < count; i++) {
        plan.bridges[i] = members[i].bridge;
        for (size_t j = 0; j < policy->proxy.upstream_count; j++)
            if (strcmp(policy->proxy.upstreams[j].interface, members[i].name) == 0)
                plan.upstreams[j].ifindex = (uint32_t)members[i].ifindex;
    }
    table->plans[!table->active] = plan;
    __atomic_store_n(&table->active, !table->active, __ATOMIC_RELEASE);
}

void datapath_set_route_link(struct datapath *datapath, enum proxy_role role)
{
    const struct links *links = datapath->hooks.links;
    const struct link_port *local = links_port(links, PORT_LOCAL);
    const struct link_port *device = links_own_device(links);
    struct route_link *link = &datapath->state->route;
    struct prefix subnets[ROUTE_SUBNETS];
    size_t count = links_subnets(links, subnets, ROUTE_SUBNETS);

    for (size_t i = 0; i < count; i++)
        put_prefix(&link->subnets[i], &subnets[i], 0);
    PUBLISH(datapath, link->subnet_count, (uint8_t)count);
    PUBLISH(datapath, link->port, (uint8_t)device->number);
    PUBLISH(datapath, link->vlan, (uint16_t)local->pvid);
    PUBLISH(datapath, link->mtu, device->forwarding ? device->mtu : 0);
    PUBLISH(datapath, link->role, (uint8_t)role);
}

void datapath_end_former_route(struct datapath *datapath)
{
    if (datapath->former_state)
        __atomic_store_n(&datapath->former_state->route.mtu, 0, __ATOMIC_RELEASE);
    inherit_release_state(datapath);
}

void datapath_end_former_routes(struct datapath_object *object)
{
    struct datapath *datapath;

    LIST_FOREACH (datapath, &object->bridges, link)
        if (datapath->committed)
            datapath_end_former_route(datapath);
}

void datapath_clear_route_link(struct datapath *datapath)
{
    if (datapath->state->route.role != PROXY_NONE)
        PUBLISH(datapath, datapath->state->route.role, PROXY_NONE);
}

void datapath_set_route_election(struct datapath *datapath, enum family family, bool lost)
{
    if (datapath->state->route.lost_election[family] != lost)
        PUBLISH(datapath, datapath->state->route.lost_election[family], lost);
}

static bool is_recent(uint64_t moment, msec_t now)
{
    return moment && moment / NSEC_PER_MSEC + (msec_t)TRAFFIC_IDLE_SECONDS * MSEC_PER_SECOND > now;
}

struct route_trouble datapath_route_trouble(const struct datapath *datapath, msec_t now)
{
    const struct route_link *link = &datapath->state->route;
    bool too_big = is_recent(link->too_big_at, now) && link->too_big_length > link->mtu;

    return (struct route_trouble){too_big ? link->too_big_length : 0,
                                  is_recent(link->expired_at, now)};
}

enum route_cause datapath_explain_route(const struct datapath *from, const struct datapath *to,
                                        const struct addr *source, const struct addr *group)
{
    struct route_inquiry *inquiry = &from->object->routes->inquiry;
    enum family family = addr_family(group);
    union packet_address addresses[] = {packet_address_make(family, source),
                                        packet_address_make(family, group)};
    int cause;

    *inquiry = (struct route_inquiry){.from = from->id,
                                      .to = to->id,
                                      .family = (uint8_t)family,
                                      .link_scope = addr_is_link_scope_group(group)};
    memcpy(inquiry->source, &addresses[0], sizeof(inquiry->source));
    memcpy(inquiry->group, &addresses[1], sizeof(inquiry->group));
    cause = object_run(bpf_program__fd(from->object->skeleton->progs.mcsnoop_route));
    return cause >= 0 && cause < ROUTE_CAUSE_COUNT ? (enum route_cause)cause : ROUTE_LINK_DOWN;
}
