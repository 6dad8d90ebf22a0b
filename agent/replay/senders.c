// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "replay/senders.h"

#include <errno.h>
#include <net/ethernet.h>

struct addr_text sender_name(const struct captured *packet)
{
    static const uint8_t no_mac[MAC_SIZE];
    const uint8_t *mac = packet->mac;
    struct addr_text name;

    if (memcmp(mac, no_mac, MAC_SIZE) == 0) {
        enum family family = captured_family(packet);
        struct addr source = addr_from_wire(family, packet->ip + (family == FAMILY_IPV4 ? 12 : 8));

        return addr_text(&source);
    }
    snprintf(name.text, sizeof(name.text), "%02x:%02x:%02x:%02x:%02x:%02x", mac[0], mac[1], mac[2],
             mac[3], mac[4], mac[5]);
    return name;
}

static int reuse_port(struct senders *senders, struct core *core, msec_t now)
{
    for (unsigned tried = 0; tried < senders->count; tried++) {
        unsigned port = senders->last_reused = senders->last_reused % senders->count + 1;

        if (senders->at[port].is_router || core_port_usage(core, port).memberships > 0)
            continue;
        core_remove_port(core, now, port);
        json_object_del(senders->ports_by_name, senders->at[port].name.text);
        return (int)port;
    }
    return -ENOSPC;
}

static int add_port(struct senders *senders, struct core *core, const struct policy *policy,
                    msec_t now, const struct addr_text *name, unsigned limit)
{
    int port = senders->count < limit ? (int)++senders->count : reuse_port(senders, core, now);

    if (port < 0)
        return port;

    struct core_port_config config = {
        .policy = policy_for_port(policy, name->text),
        .mtu = ETHERMTU,
        .forwarding = true,
    };

    senders->at[port] =
        (struct sender){.name = *name, .drops_queries = config.policy.router == ROUTER_NEVER};
    if (json_object_set_new(senders->ports_by_name, name->text, json_integer(port)) < 0 ||
        core_set_port(core, now, (unsigned)port, &config) < 0)
        return -ENOMEM;
    return port;
}

int senders_find(const struct senders *senders, const struct addr_text *name)
{
    return (int)json_integer_value(json_object_get(senders->ports_by_name, name->text));
}

int senders_admit(struct senders *senders, struct core *core, const struct policy *policy,
                  msec_t now, const struct addr_text *name, bool is_router)
{
    int port = senders_find(senders, name);

    if (port == 0)
        port = add_port(senders, core, policy, now, name,
                        is_router ? PORT_COUNT - 1 : SENDER_MAX_HOSTS);
    if (port > 0 && is_router)
        senders->at[port].is_router = true;
    return port;
}

const char *senders_name(const struct senders *senders, unsigned port)
{
    return port >= 1 && port <= senders->count ? senders->at[port].name.text : NULL;
}
