// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `show policy`: each value in force, and where it comes from. The key table leads the way. */
#include "bridge/mdb_members.h"
#include "control/answer.h"
#include "output/policy_json.h"
#include "output/rows.h"

enum scope_kind {
    SCOPE_OF_BRIDGE,
    SCOPE_OF_VLAN,
    SCOPE_OF_PORT,
    SCOPE_KINDS
};

/* What the rows at hand are about. */
struct scope {
    enum scope_kind kind;
    const void *values; /* a struct policy, vlan_policy or port_policy */
    unsigned vlan;
    const struct link_port *port;
};

/* A key that has a value of its own. */
struct leaf {
    const struct key *key;
    size_t base; /* of its section, in the scope's values */
    char name[64];
};

static const struct key *keys_of(enum scope_kind kind)
{
    const struct key *key = NULL;

    while (kind != SCOPE_OF_BRIDGE && (key = key_next(&policy_root, key)))
        if (key->type == (kind == SCOPE_OF_VLAN ? KEY_VLAN : KEY_PORT))
            return key;
    return &policy_root;
}

/* What chooses a scope, and the lists of further scopes, are not values. */
static bool is_value(const struct key *key)
{
    return key->type != KEY_PATTERN && key->type != KEY_VLAN_IDS && key->type != KEY_VLAN &&
           key->type != KEY_PORT && key->type != KEY_BRIDGE;
}

static bool find_leaf(const struct key *keys, size_t index, struct leaf *leaf)
{
    for (const struct key *key = NULL; (key = key_next(keys, key));) {
        const struct key *member = NULL;

        while (key->type == KEY_SECTION && (member = key_next(key, member))) {
            if (index-- > 0)
                continue;
            *leaf = (struct leaf){.key = member, .base = key->offset};
            return snprintf(leaf->name, sizeof(leaf->name), "%s.%s", key->name, member->name);
        }
        if (key->type != KEY_SECTION && is_value(key) && index-- == 0) {
            *leaf = (struct leaf){.key = key};
            return snprintf(leaf->name, sizeof(leaf->name), "%s", key->name);
        }
    }
    return false;
}

static struct origin origin_of(const struct policy *policy, const struct scope *scope,
                               const struct leaf *leaf)
{
    size_t offset = leaf->base + leaf->key->offset;
    const struct vlan_policy *vlan = scope->values;

    if (scope->kind == SCOPE_OF_PORT)
        return policy_port_origin(policy, scope->port->name, scope->values, offset);
    if (leaf->key->type == KEY_QUERIER_ADDRESS)
        offset += offsetof(struct querier_policy, has_address) +
                  (vlan->querier.has_address[FAMILY_IPV4] ? FAMILY_IPV4 : FAMILY_IPV6);
    return policy_vlan_origin(policy, vlan, offset);
}

static void add_row(struct answer *answer, const struct scope *scope, const char *key,
                    json_t *value, struct origin origin)
{
    static const char *const names[] = {[ORIGIN_DEFAULT] = "default",
                                        [ORIGIN_POLICY] = "policy",
                                        [ORIGIN_OPTION] = "option",
                                        [ORIGIN_BRIDGE] = "bridge"};

    /* clang-format off */
    answer_row(answer, json_pack("{so so ss so ss so}",
        "vlan", scope->kind == SCOPE_OF_VLAN ? value_count(scope->vlan) : json_null(),
        "port", value_name(scope->port ? scope->port->name : NULL),
        "key", key,
        "value", value,
        "origin", names[origin.kind],
        "setting", value_text(origin.setting)));
    /* clang-format on */
}

/* Never an integer, so that a table can tell it from a count. */
static json_t *value_time(msec_t time)
{
    return time ? json_real((double)time / MSEC_PER_SECOND) : json_null();
}

/* A list of entries can be very long, so each gets a row. Returns true if more follow. */
static bool add_entry(struct answer *answer, const struct scope *scope, const struct leaf *leaf)
{
    const struct policy *policy = answer->view.policy;
    const void *base = (const char *)scope->values + leaf->base;
    size_t index = answer->at.policy.item++, count = policy_list_length(leaf->key, base);
    const struct policy_join *permanent = NULL;
    size_t permanent_count = 0;

    if (scope->port && leaf->key->type == KEY_STATIC)
        permanent = mdb_members_of(answer->view.permanent, scope->port->number, &permanent_count);
    if (index < count)
        add_row(answer, scope, leaf->name, policy_item_json(policy, leaf->key, base, index),
                origin_of(policy, scope, leaf));
    else if (index - count < permanent_count)
        add_row(answer, scope, leaf->name,
                policy_member_json(policy, leaf->key, &permanent[index - count]),
                (struct origin){ORIGIN_BRIDGE, "mdb"});
    else if (index == 0)
        add_row(answer, scope, leaf->name, json_null(), origin_of(policy, scope, leaf));
    return index + 1 < count + permanent_count;
}

/* Unless it is asked for, a VLAN shows only what differs from the bridge. */
static bool is_shown(const struct answer *answer, const struct scope *scope, size_t offset,
                     size_t size)
{
    const struct policy *policy = answer->view.policy;

    return scope->kind != SCOPE_OF_VLAN || answer->request.vlan != REQUEST_NO_VLAN ||
           memcmp((const char *)scope->values + offset, (const char *)&policy->defaults + offset,
                  size) != 0;
}

static void add_value(struct answer *answer, const struct scope *scope, const struct leaf *leaf)
{
    const struct policy *policy = answer->view.policy;
    const struct key *key = leaf->key;
    struct origin origin = origin_of(policy, scope, leaf);
    size_t offset = leaf->base + key->offset, size = key->size;
    const void *field = (const char *)scope->values + offset;
    json_t *value;

    if (key->type == KEY_QUERIER_ADDRESS) {
        offset += offsetof(struct querier_policy, has_address);
        size =
            offsetof(struct querier_policy, version) - offsetof(struct querier_policy, has_address);
    }
    if (!is_shown(answer, scope, offset, size))
        return;
    if (scope->port && offset == offsetof(struct port_policy, router) &&
        answer->view.port_policies[scope->port->number].routers_get_no_streams)
        value = json_string("never");
    else if (key->type == KEY_DURATION)
        value = value_time(*(const msec_t *)field);
    else
        value = policy_value_json(policy, key, (const char *)scope->values + leaf->base);
    add_row(answer, scope, leaf->name, value, origin);
}

/* These have no key, and exist only as a bridge's settings. */
static void add_keyless(struct answer *answer, const struct scope *scope, const char *name,
                        size_t offset)
{
    struct origin origin = policy_vlan_origin(answer->view.policy, scope->values, offset);
    msec_t time;

    memcpy(&time, (const char *)scope->values + offset, sizeof(time));
    if (time && is_shown(answer, scope, offset, sizeof(time)))
        add_row(answer, scope, name, value_time(time), origin);
}

/* The scope at `position` in the phase, or the next one after it. False if there is none. */
static bool find_scope(struct answer *answer, struct scope *scope)
{
    const struct request *request = &answer->request;
    const struct policy *policy = answer->view.policy;
    bool for_vlan = request->vlan != REQUEST_NO_VLAN, for_port = answer->port != PORT_COUNT;
    unsigned *position = &answer->at.position;

    *scope = (struct scope){.kind = answer->at.phase, .values = policy};
    if (scope->kind == SCOPE_OF_BRIDGE)
        return *position == 0 && !for_vlan && !for_port;
    if (scope->kind == SCOPE_OF_VLAN) {
        if (*position >= (for_vlan ? 1 : for_port ? 0 : policy->vlan_count))
            return false;
        scope->vlan = for_vlan ? request->vlan : policy->vlans[*position].id;
        scope->values = policy_for_vlan(policy, scope->vlan);
        return true;
    }
    for (; *position < PORT_COUNT && (for_port || !for_vlan); ++*position) {
        scope->port = links_port(answer->view.links, *position);
        scope->values = &answer->view.port_policies[*position];
        if (scope->port && scope->port->kind != PORT_KIND_STACK &&
            answer_has_port(answer, *position))
            return true;
    }
    return false;
}

bool step_policy(struct answer *answer)
{
    struct policy_walk *walk = &answer->at.policy;
    struct scope scope;
    struct leaf leaf;

    if (!find_scope(answer, &scope)) {
        *walk = (struct policy_walk){0};
        return answer_next_phase(answer) && answer->at.phase < SCOPE_KINDS;
    }
    if (!find_leaf(keys_of(scope.kind), walk->key, &leaf)) {
        if (scope.kind != SCOPE_OF_PORT) {
            add_keyless(answer, &scope, "membership-interval",
                        offsetof(struct vlan_policy, timers.membership_interval));
            add_keyless(answer, &scope, "querier-interval",
                        offsetof(struct vlan_policy, timers.querier_interval));
        }
        *walk = (struct policy_walk){0};
        answer->at.position++;
        return true;
    }
    if (!leaf.key->keys)
        add_value(answer, &scope, &leaf);
    else if (add_entry(answer, &scope, &leaf))
        return true;
    *walk = (struct policy_walk){.key = walk->key + 1};
    return true;
}
