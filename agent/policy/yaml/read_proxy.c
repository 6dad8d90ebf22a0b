// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The `proxy` section. */
#include <net/if.h>

#include "policy/proxy.h"
#include "policy/yaml/reader.h"

bool read_interface(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    const char *text = text_of(node), **name = field;

    if (!*text || strlen(text) >= IF_NAMESIZE || strpbrk(text, " \t\n/:*?") ||
        strcmp(text, ".") == 0 || strcmp(text, "..") == 0)
        return reader_refuse(reader, key, node,
                             "the name of one interface, of up to %d bytes and without a glob",
                             IF_NAMESIZE - 1);
    *name = arena_text(reader->file->arena, text, strlen(text));
    return *name != NULL;
}

bool read_upstream(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    struct upstream_policy *upstream = field;

    upstream->line = node->at.line;
    return node->kind == NODE_SCALAR ? read_interface(reader, key->keys, node, &upstream->interface)
                                     : read_section(reader, key, node, upstream);
}

static size_t first_mention(const struct policy *policy, const char *name)
{
    size_t index = 0;

    while (strcmp(policy_proxy_interface(policy, index), name) != 0)
        index++;
    return index;
}

static void check_interfaces(struct reader *reader, const struct node *node)
{
    size_t upstreams = reader->file->proxy.upstream_count, distinct = 0;
    const char *name;

    for (size_t i = 0; (name = policy_proxy_interface(reader->file, i)); i++) {
        size_t first = first_mention(reader->file, name);

        distinct += first == i;
        if (first != i && i >= upstreams)
            reader_error(reader, mapping_get(node, "downstream"),
                         first < upstreams ? "%s is both upstream and downstream, keep one"
                                           : "%s is repeated, name it once",
                         quote(name).text);
    }
    if (distinct > ROUTE_LINKS)
        reader_error(reader, node, "proxy has %zu interfaces, the limit is %d", distinct,
                     ROUTE_LINKS);
}

void check_proxy(struct reader *reader, const struct node *node)
{
    const struct proxy_policy *proxy = &reader->file->proxy;
    size_t prefixes = 0;

    if (proxy->upstream_count + proxy->downstream_count == 0)
        return;
    if (proxy->upstream_count == 0 || proxy->downstream_count == 0)
        reader_error(reader, node, "proxy has no '%s', add one",
                     proxy->upstream_count ? "downstream" : "upstream");
    check_interfaces(reader, node);
    for (size_t i = 0, groups; i < proxy->upstream_count; i++) {
        policy_upstream_groups(&proxy->upstreams[i], &groups);
        prefixes += groups + proxy->upstreams[i].source_count;
    }
    if (prefixes > ROUTE_PREFIXES)
        reader_error(reader, node, "proxy has %zu prefixes of groups and sources, the limit is %d",
                     prefixes, ROUTE_PREFIXES);
}
