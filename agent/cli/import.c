// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `import`: the policy that does what an igmpproxy.conf does. */
#include <arpa/inet.h>
#include <errno.h>

#include "cli/command.h"
#include "cli/igmpproxy.h"
#include "output/rows.h"

static const struct listed_net all_groups = {0xe0000000, 4, true};
static const struct listed_net home_groups = {0xefff0000, HOME_PREFIX_BITS, true};

struct import {
    struct igmpproxy config;
    const struct phyint *sole_downstream; /* its lists become part of each upstream's groups */
    bool out_of_memory;
};

static void append(struct import *import, json_t *list, json_t *value)
{
    import->out_of_memory |= json_array_append_new(list, value) < 0;
}

static void put(struct import *import, json_t *object, const char *key, json_t *value)
{
    import->out_of_memory |= json_object_set_new(object, key, value) < 0;
}

static json_t *net_json(const struct listed_net *net)
{
    uint32_t wire = htonl(net->network);

    return json_string(
        prefix_text(&(struct prefix){addr_from_wire(FAMILY_IPV4, &wire), (uint8_t)net->length})
            .text);
}

static bool covers(const struct listed_net *outer, const struct listed_net *inner)
{
    return outer->length <= inner->length &&
           (uint64_t)(outer->network ^ inner->network) >> (32 - outer->length) == 0;
}

static bool has_whitelist(const struct net_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        if (list->items[i].allows)
            return true;
    return false;
}

enum share {
    SHARE_NONE,
    SHARE_SOME,
    SHARE_ALL
};

/* How much of a prefix the list allows. The last matching entry wins, and any whitelist denies what
 * nothing matches. */
static enum share allowed_share(const struct net_list *list, const struct listed_net *net)
{
    bool allows = !has_whitelist(list), allows_part = false, denies_part = false;

    for (size_t i = list->count; i-- > 0;) {
        const struct listed_net *entry = &list->items[i];

        if (covers(entry, net)) {
            allows = entry->allows;
            break;
        }
        if (covers(net, entry))
            *(entry->allows ? &allows_part : &denies_part) = true;
    }
    if (allows)
        return denies_part ? SHARE_SOME : SHARE_ALL;
    return allows_part ? SHARE_SOME : SHARE_NONE;
}

/* How much of a prefix the whitelists ask for as groups of the home network, in so many words. */
static enum share named_share(const struct igmpproxy *config, const struct net_list *upstream,
                              const struct listed_net *net)
{
    enum share share = SHARE_NONE;

    for (size_t i = 0; i < config->count; i++) {
        const struct net_list *list = &config->phyints[i].groups;

        if (list != upstream && config->phyints[i].role != PROXY_DOWNSTREAM)
            continue;
        for (size_t j = 0; j < list->count; j++) {
            const struct listed_net *entry = &list->items[j];

            if (!entry->allows || !covers(&home_groups, entry))
                continue;
            if (covers(entry, net))
                return SHARE_ALL;
            if (covers(net, entry))
                share = SHARE_SOME;
        }
    }
    return share;
}

/* Halves a prefix until both lists are of one mind about each part. */
/* NOLINTNEXTLINE(misc-no-recursion): 28 bits bound it */
static void list_groups(struct import *import, const struct net_list *upstream,
                        struct listed_net net, json_t *groups)
{
    const struct net_list *downstream =
        import->sole_downstream ? &import->sole_downstream->groups : upstream;
    enum share up = allowed_share(upstream, &net), down = allowed_share(downstream, &net);
    enum share named = named_share(&import->config, upstream, &net);

    /* Cutting SSDP out of 239.255.0.0/16 must not let the rest of it in. */
    if (up == SHARE_NONE || down == SHARE_NONE ||
        (covers(&home_groups, &net) && named == SHARE_NONE))
        return;
    if (up == SHARE_ALL && down == SHARE_ALL && named != SHARE_SOME) {
        append(import, groups, net_json(&net));
        return;
    }
    net.length++;
    list_groups(import, upstream, net, groups);
    net.network |= 1U << (32 - net.length);
    list_groups(import, upstream, net, groups);
}

/* False if the altnets cover every source. */
static bool list_sources(struct import *import, const struct phyint *phyint, json_t *sources)
{
    for (size_t i = 0; i < phyint->altnets.count; i++) {
        const struct listed_net *net = &phyint->altnets.items[i];

        if (net->length == 0)
            return false;
        /* Many files list groups here, where they have no effect. */
        if (!covers(&all_groups, net))
            append(import, sources, net_json(net));
        else
            igmpproxy_remark(&import->config, false, phyint->line,
                             "an altnet of %s names groups, not senders, and is left out",
                             phyint->name);
    }
    return true;
}

static void add_upstream(struct import *import, const struct phyint *phyint, json_t *upstreams)
{
    json_auto_t *groups = json_array();
    json_auto_t *sources = json_array();
    json_t *entry;

    list_groups(import, &phyint->groups, all_groups, groups);
    if (json_array_size(groups) == 0) {
        igmpproxy_remark(&import->config, false, phyint->line,
                         "the lists allow no group from %s, so it is left out", phyint->name);
        return;
    }
    if (json_array_size(upstreams) > 0)
        igmpproxy_remark(&import->config, false, phyint->line,
                         "igmpproxy joins on every upstream; here %s serves only those of its "
                         "groups that no earlier one does, so check 'groups'",
                         phyint->name);
    entry = json_pack("{so sO}", "interface", value_name(phyint->name), "groups", groups);
    if (list_sources(import, phyint, sources)) {
        put(import, entry, "own-subnet", json_true());
        if (json_array_size(sources) > 0)
            put(import, entry, "sources", json_incref(sources));
    }
    append(import, upstreams, entry);
}

static void add_rule(struct import *import, json_t *rules, const struct listed_net *net)
{
    append(import, rules,
           json_pack("{s{so}}", net->allows ? "allow" : "deny", "group", net_json(net)));
}

/* Our rules go by the first match. */
static json_t *receive_rules(struct import *import, const struct net_list *list)
{
    static const struct listed_net link_scope = {0xe0000000, 24, true};
    struct listed_net net = all_groups;
    json_t *rules = json_array();

    add_rule(import, rules, &link_scope);
    for (size_t i = list->count; i-- > 0;) {
        bool is_hidden = covers(&link_scope, &list->items[i]);

        for (size_t later = i + 1; later < list->count; later++)
            is_hidden |= covers(&list->items[later], &list->items[i]);
        if (covers(&list->items[i], &all_groups)) {
            net.allows = list->items[i].allows;
            add_rule(import, rules, &net);
            return rules;
        }
        if (!is_hidden && covers(&all_groups, &list->items[i]))
            add_rule(import, rules, &list->items[i]);
    }
    net.allows = false;
    if (has_whitelist(list))
        add_rule(import, rules, &net);
    return rules;
}

static void add_downstream(struct import *import, const struct phyint *phyint, json_t *bridges)
{
    json_auto_t *ports = json_pack("{ss}", "match", "*");

    if (phyint->altnets.count > 0)
        igmpproxy_remark(&import->config, false, phyint->line,
                         "the altnet of %s is left out; downstream, hosts of any subnet may join",
                         phyint->name);
    if (import->config.quickleave)
        put(import, ports, "leave", json_string("tracked"));
    if (phyint->groups.count > 0 && !import->sole_downstream) {
        put(import, ports, "receive", receive_rules(import, &phyint->groups));
        igmpproxy_remark(&import->config, false, phyint->line,
                         "the lists of %s become receive rules, which in a bridge also hold for "
                         "streams between its ports",
                         phyint->name);
    }
    if (json_object_size(ports) > 1)
        append(import, bridges,
               json_pack("{so s[O]}", "match", value_name(phyint->name), "ports", ports));
}

static void check_limits(struct import *import, const json_t *upstreams, const json_t *downstreams)
{
    size_t prefixes = 0, interfaces = json_array_size(upstreams) + json_array_size(downstreams);

    for (size_t i = 0; i < json_array_size(upstreams); i++)
        prefixes += json_array_size(json_object_get(json_array_get(upstreams, i), "groups")) +
                    json_array_size(json_object_get(json_array_get(upstreams, i), "sources"));
    if (json_array_size(upstreams) == 0 || json_array_size(downstreams) == 0)
        igmpproxy_remark(&import->config, true, 0, "there is no usable 'phyint NAME %s'",
                         json_array_size(upstreams) ? "downstream" : "upstream");
    if (interfaces > ROUTE_LINKS || prefixes > ROUTE_PREFIXES)
        igmpproxy_remark(&import->config, true, 0,
                         "it takes %zu interfaces and %zu prefixes, and the limits are %d and %d",
                         interfaces, prefixes, ROUTE_LINKS, ROUTE_PREFIXES);
}

static json_t *convert(struct import *import)
{
    const struct phyint *phyints = import->config.phyints, *end = phyints + import->config.count;
    json_auto_t *upstreams = json_array();
    json_auto_t *downstreams = json_array();
    json_auto_t *bridges = json_array();
    json_t *policy;

    for (const struct phyint *phyint = phyints; phyint < end; phyint++) {
        if (phyint->role != PROXY_DOWNSTREAM)
            continue;
        if (json_array_size(downstreams) == 1)
            igmpproxy_remark(&import->config, false, phyint->line,
                             "unlike with igmpproxy, joined streams also pass between downstream "
                             "interfaces, SSDP among them; a 'send' rule can keep them apart");
        import->sole_downstream = json_array_size(downstreams) == 0 ? phyint : NULL;
        append(import, downstreams, value_name(phyint->name));
    }
    for (const struct phyint *phyint = phyints; phyint < end; phyint++) {
        if (phyint->role == PROXY_UPSTREAM)
            add_upstream(import, phyint, upstreams);
        else if (phyint->role == PROXY_DOWNSTREAM)
            add_downstream(import, phyint, bridges);
    }
    check_limits(import, upstreams, downstreams);
    /* igmpproxy serves any-source joins in 232.0.0.0/8, and some providers' channels need that. */
    policy = json_pack("{s{sO sO} s{s[s]}}", "proxy", "upstream", upstreams, "downstream",
                       downstreams, "ssm", "ranges", "ff3x::/32");
    if (json_array_size(bridges) > 0)
        put(import, policy, "bridges", json_incref(bridges));
    return policy;
}

/* A JSON scalar is YAML too. `is_inline`: the line has been begun, with a list's dash. */
/* NOLINTNEXTLINE(misc-no-recursion): the policy's depth bounds it */
static void print_yaml(json_t *value, int indent, bool is_inline)
{
    const char *key;
    json_t *member;

    if (!json_is_object(value) && !json_is_array(value)) {
        putchar(' ');
        json_dumpf(value, stdout, JSON_ENCODE_ANY | JSON_ENSURE_ASCII);
        return;
    }
    for (size_t i = 0; i < json_array_size(value); i++) {
        printf("\n%*s-", indent, "");
        print_yaml(json_array_get(value, i), indent + 2, true);
    }
    json_object_foreach (value, key, member) {
        printf("%s%*s%s:", is_inline ? " " : "\n", is_inline ? 0 : indent, "", key);
        print_yaml(member, indent + 2, false);
        is_inline = false;
    }
}

int command_import(const struct invocation *invocation, struct failure *failure)
{
    const char *path = invocation->operands[0];
    AUTO_FCLOSE FILE *file = fopen(strcmp(path, "-") == 0 ? "/dev/stdin" : path, "re");
    AUTO_FREE struct import *import = NULL;
    json_auto_t *policy = NULL;

    if (!file)
        return failure_set(failure, EX_NOINPUT, "cannot read %s: %s", path, strerror(errno));
    import = calloc(1, sizeof(*import));
    if (!import)
        /* cppcheck-suppress resourceLeak ; AUTO_FCLOSE closes it */
        return out_of_memory(failure);
    import->config.path = path;
    igmpproxy_read(&import->config, file);
    if (ferror(file))
        return failure_set(failure, EX_NOINPUT, "cannot read %s: %s", path, strerror(errno));
    if (import->config.errors == 0)
        policy = convert(import);
    if (import->config.errors > 0)
        return EX_CONFIG;
    if (!policy || import->out_of_memory)
        return out_of_memory(failure);
    if (invocation->json) {
        json_print_line(stdout, policy);
        return EX_OK;
    }
    printf("# Imported from igmpproxy. Unlike there, groups of the home network (239.255.0.0/16)\n"
           "# come in only if a whitelist names them, and the firewall's forward chain does not\n"
           "# see the streams. 'ssm' leaves 232.0.0.0/8 out, so that any join there counts.");
    print_yaml(policy, 0, false);
    putchar('\n');
    return EX_OK;
}
