// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A node is an array of prefixes in address order, each linked to the one that encloses it. Only
 * rules that can win get an entry, so an entry's rule precedes those of all entries around it. */
#include "policy/rules.h"

#include "base/util.h"
#include "policy/arena.h"

struct slot {
    struct prefix prefix;
    const struct slot *enclosing;
    const struct rule *rule;
    unsigned next;
};

struct trie_node {
    struct slot *slots;
    size_t count;
    const struct rule *first_allow; /* in this node and the rest of its chain */
};

struct rule_index {
    unsigned node_count;
    struct trie_node *nodes;
};

/* A rule as it applies to one root, with both prefixes filled in. */
struct placement {
    struct prefix group, source;
    const struct rule *rule;
};

struct builder {
    struct policy_arena *arena;
    struct rule_index *index;
    const struct rule *rules;
    const struct rule **covered_by; /* a rule that can win points to itself */
};

static unsigned root_of(const struct addr *group)
{
    return addr_family(group) + 2U * addr_is_link_scope_group(group);
}

static const struct rule *earlier(const struct rule *a, const struct rule *b)
{
    return !a || (b && b < a) ? b : a;
}

static int compare_prefixes(const struct prefix *a, const struct prefix *b)
{
    int order = addr_compare(&a->addr, &b->addr);

    return order ? order : a->length - b->length;
}

/* On all 128 bits, since an IPv6 packet may well come from ::ffff:a.b.c.d. */
static bool covers(const struct prefix *outer, const struct prefix *inner)
{
    unsigned bits = outer->length + (addr_family(&outer->addr) == FAMILY_IPV4 ? 96U : 0U);
    unsigned whole = bits / 8, rest = bits % 8;

    return outer->length <= inner->length && memcmp(&outer->addr, &inner->addr, whole) == 0 &&
           (rest == 0 || (outer->addr.bytes[whole] ^ inner->addr.bytes[whole]) >> (8 - rest) == 0);
}

static const struct slot *longest_match(const struct trie_node *node, const struct prefix *wanted)
{
    size_t low = 0, high = node->count;
    const struct slot *slot;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (compare_prefixes(&node->slots[middle].prefix, wanted) <= 0)
            low = middle + 1;
        else
            high = middle;
    }
    slot = low ? &node->slots[low - 1] : NULL;
    while (slot && !covers(&slot->prefix, wanted))
        slot = slot->enclosing;
    return slot;
}

static const struct rule *follow_chain(const struct rule_index *index, const struct slot *slot,
                                       const struct prefix *source)
{
    const struct rule *first = NULL;

    for (; slot; slot = slot->next ? longest_match(&index->nodes[slot->next], source) : NULL)
        first = earlier(first, slot->rule);
    return first;
}

static const struct slot *find_group(const struct rule_list *list, const struct addr *group)
{
    if (!list)
        return NULL;
    return longest_match(&list->index->nodes[root_of(group)], &(struct prefix){*group, 128});
}

const struct rule *rules_match(const struct rule_list *list, const struct addr *source,
                               const struct addr *group)
{
    const struct slot *slot = find_group(list, group);

    return slot ? follow_chain(list->index, slot, &(struct prefix){*source, 128}) : NULL;
}

const struct rule *rules_deny_group(const struct rule_list *list, const struct addr *group)
{
    const struct slot *slot = find_group(list, group);

    if (!slot || !slot->rule || !slot->rule->deny)
        return NULL;
    if (slot->next && earlier(slot->rule, list->index->nodes[slot->next].first_allow) != slot->rule)
        return NULL;
    return slot->rule;
}

unsigned rules_trie_node_count(const struct rule_list *list)
{
    return list ? list->index->node_count : RULE_ROOT_NODES;
}

int rules_trie_for_each(const struct rule_list *list,
                        int (*visit)(void *context, const struct rule_trie_entry *entry),
                        void *context)
{
    for (unsigned number = 0; list && number < list->index->node_count; number++) {
        const struct trie_node *node = &list->index->nodes[number];

        for (size_t i = 0; i < node->count; i++) {
            const struct slot *slot = &node->slots[i];
            int result = visit(
                context, &(struct rule_trie_entry){number, slot->prefix, slot->rule, slot->next});

            if (result)
                return result;
        }
    }
    return 0;
}

static bool lies_in_link_scope(const struct prefix *groups)
{
    unsigned unused = 8U * (unsigned)family_addr_size(addr_family(&groups->addr)) - groups->length;
    struct addr last = groups->addr;

    for (unsigned bit = 0; bit < unused; bit++)
        last.bytes[15 - bit / 8] |= (uint8_t)(1U << (bit % 8));
    return addr_is_link_scope_group(&groups->addr) && addr_is_link_scope_group(&last);
}

static bool place(const struct rule *rule, unsigned root, struct placement *placement)
{
    static const struct prefix all_groups[FAMILY_COUNT] = {
        [FAMILY_IPV4] = {{{[10] = 0xff, [11] = 0xff, [12] = 224}}, 4},
        [FAMILY_IPV6] = {{{0xff}}, 8},
    };
    enum family family = root % 2;
    bool narrows = rule->has_group && rule->group.length > all_groups[family].length;

    if ((rule->has_group && addr_family(&rule->group.addr) != family) ||
        (rule->has_source && addr_family(&rule->source.addr) != family))
        return false;
    placement->group = narrows ? rule->group : all_groups[family];
    placement->source =
        rule->has_source ? rule->source : (struct prefix){addr_unspecified(family), 0};
    placement->rule = rule;
    return lies_in_link_scope(&placement->group) == (root >= FAMILY_COUNT);
}

static int compare_placements(const void *left, const void *right)
{
    const struct placement *a = left, *b = right;
    int order = compare_prefixes(&a->group, &b->group);

    if (order == 0)
        order = compare_prefixes(&a->source, &b->source);
    return order ? order : (a->rule > b->rule) - (a->rule < b->rule);
}

/* `rival` is the first rule so far that matches all that `rule` does. */
static bool can_win(const struct builder *builder, const struct rule *rule,
                    const struct rule *rival)
{
    const struct rule **verdict = &builder->covered_by[rule - builder->rules];
    bool wins = earlier(rule, rival) == rule;

    if (*verdict != rule)
        *verdict = wins ? rule : rival;
    return wins;
}

/* Gives `group` a node of its own, at the head of the chain that it inherited. */
static struct trie_node *add_source_node(const struct builder *builder, struct slot *group,
                                         size_t room)
{
    struct rule_index *index = builder->index;
    struct trie_node *node = &index->nodes[index->node_count];

    node->slots = arena_alloc(builder->arena, room + 1, sizeof(*node->slots));
    if (!node->slots)
        return NULL;
    node->slots[node->count++] = (struct slot){
        .prefix = {addr_unspecified(addr_family(&group->prefix.addr)), 0}, .next = group->next};
    node->first_allow = group->next ? index->nodes[group->next].first_allow : NULL;
    group->next = index->node_count++;
    return node;
}

/* The placements share one group prefix. Those that enclose it came before. */
static bool add_group(const struct builder *builder, struct trie_node *root,
                      const struct placement *placements, size_t count)
{
    const struct slot *enclosing = longest_match(root, &placements->group);
    struct slot group = enclosing ? *enclosing : (struct slot){0};
    struct trie_node *node = NULL;
    bool needed = false;

    group.prefix = placements->group;
    group.enclosing = enclosing;
    for (size_t i = 0; i < count; i++) {
        const struct prefix *source = &placements[i].source;
        const struct rule *rule = placements[i].rule;

        if (!can_win(builder, rule, follow_chain(builder->index, &group, source)))
            continue;
        needed = true;
        if (source->length == 0) {
            group.rule = rule;
            continue;
        }
        if (!node && !(node = add_source_node(builder, &group, count - i)))
            return false;
        node->slots[node->count] =
            (struct slot){*source, longest_match(node, source), rule, node->slots[0].next};
        node->count++;
        if (!rule->deny)
            node->first_allow = earlier(node->first_allow, rule);
    }
    if (needed)
        root->slots[root->count++] = group;
    return true;
}

static bool add_root(const struct builder *builder, struct trie_node *root,
                     struct placement *placements, size_t count)
{
    root->slots = arena_alloc(builder->arena, count, sizeof(*root->slots));
    if (!root->slots)
        return false;
    qsort(placements, count, sizeof(*placements), compare_placements);
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && !compare_prefixes(&placements[end].group, &placements[first].group))
            end++;
        if (!add_group(builder, root, placements + first, end - first))
            return false;
    }
    return true;
}

static bool add_roots(const struct builder *builder, size_t count)
{
    struct placement *placements = calloc(count + 1, sizeof(*placements));
    bool built = placements != NULL;

    for (unsigned root = 0; built && root < RULE_ROOT_NODES; root++) {
        size_t placed = 0;

        for (size_t i = 0; i < count; i++)
            placed += place(&builder->rules[i], root, &placements[placed]);
        built = add_root(builder, &builder->index->nodes[root], placements, placed);
    }
    free(placements);
    return built;
}

const struct rule_list *rules_compile(struct policy_arena *arena, const struct rule *rules,
                                      size_t count, const struct rule **covered_by)
{
    struct rule_list *list = arena_alloc(arena, 1, sizeof(*list));
    struct rule_index *index = arena_alloc(arena, 1, sizeof(*index));
    struct trie_node *nodes = arena_alloc(arena, RULE_ROOT_NODES + count, sizeof(*nodes));

    if (!list || !index || !nodes)
        return NULL;
    *index = (struct rule_index){RULE_ROOT_NODES, nodes};
    *list = (struct rule_list){count, rules, index};
    for (size_t i = 0; i < count; i++)
        covered_by[i] = NULL;
    if (!add_roots(&(struct builder){arena, index, rules, covered_by}, count)) {
        arena_set_failed(arena);
        return NULL;
    }
    for (size_t i = 0; i < count; i++)
        if (covered_by[i] == &rules[i])
            covered_by[i] = NULL;
    return list;
}
