// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "datapath/ledger.h"

#include <errno.h>

#include <bpf/bpf.h>

#define LEDGER_PIN "ledger"
#define LEDGER_MAX_ENTRIES (1U << 20)

/* The map is a trie, which unlike a hash map takes no memory in advance. */
struct ledger_key {
    uint32_t prefix_length;
    uint32_t setting;   /* 0: an MDB entry */
    struct mdb_key key; /* of a setting, the ifindex alone */
};

struct loan {
    uint64_t original;
    uint64_t ours;
    uint64_t before; /* is still in force if we died before we could set `ours` */
};

static struct ledger_key key_of(uint32_t setting, struct mdb_key key)
{
    return (struct ledger_key){8 * (sizeof(setting) + sizeof(key)), setting, key};
}

static struct ledger_key setting_key(int ifindex, enum snooping_setting setting)
{
    return key_of(setting, (struct mdb_key){.ifindex = ifindex});
}

struct ledger ledger_open(const struct pins *pins, struct links *links)
{
    struct ledger ledger = {bpf_obj_get(pins_path(pins, LEDGER_PIN).text), pins, links};
    struct bpf_map_info info = {0};
    uint32_t size = sizeof(info);

    if (ledger.fd >= 0 &&
        (bpf_obj_get_info_by_fd(ledger.fd, &info, &size) ||
         info.key_size != sizeof(struct ledger_key) || info.value_size != sizeof(struct loan)))
        ledger_close(&ledger);
    return ledger;
}

void ledger_close(struct ledger *ledger)
{
    cleanup_close(&ledger->fd);
    ledger->fd = -ENOENT;
}

void ledger_discard(struct ledger *ledger)
{
    ledger_close(ledger);
    unlink(pins_path(ledger->pins, LEDGER_PIN).text);
}

static int note(struct ledger *ledger, struct ledger_key key, struct loan loan)
{
    LIBBPF_OPTS(bpf_map_create_opts, options, .map_flags = BPF_F_NO_PREALLOC);

    if (ledger->fd < 0) {
        int error;

        ledger->fd = bpf_map_create(BPF_MAP_TYPE_LPM_TRIE, LEDGER_PIN, sizeof(key), sizeof(loan),
                                    LEDGER_MAX_ENTRIES, &options);
        error = ledger->fd < 0 ? ledger->fd : pins_replace(ledger->pins, LEDGER_PIN, ledger->fd);
        if (error) {
            ledger_close(ledger);
            return error;
        }
    }
    return bpf_map_update_elem(ledger->fd, &key, &loan, BPF_ANY);
}

static bool find(const struct ledger *ledger, struct ledger_key key, struct loan *loan)
{
    return ledger->fd >= 0 && bpf_map_lookup_elem(ledger->fd, &key, loan) == 0;
}

static void strike(const struct ledger *ledger, struct ledger_key key)
{
    bpf_map_delete_elem(ledger->fd, &key);
}

uint64_t ledger_original(const struct ledger *ledger, int ifindex, enum snooping_setting setting,
                         uint64_t observed)
{
    struct loan loan;

    if (find(ledger, setting_key(ifindex, setting), &loan) &&
        (observed == loan.ours || observed == loan.before))
        return loan.original;
    return observed;
}

int ledger_borrow(struct ledger *ledger, int ifindex, enum snooping_setting setting, uint64_t value)
{
    struct ledger_key key = setting_key(ifindex, setting);
    struct loan loan = {.ours = value};
    int error = snooping_get(ledger->links, ifindex, setting, &loan.before);

    if (error)
        return error;
    loan.original = ledger_original(ledger, ifindex, setting, loan.before);
    if (loan.before != value)
        error = note(ledger, key, loan) ?: snooping_set(ledger->links, ifindex, setting, value);
    if (error)
        return error;
    loan.before = value;
    if (loan.original != value)
        return note(ledger, key, loan);
    strike(ledger, key);
    return 0;
}

int ledger_give_back(struct ledger *ledger, int ifindex, enum snooping_setting setting)
{
    struct loan loan;
    uint64_t observed;
    int error;

    if (!find(ledger, setting_key(ifindex, setting), &loan))
        return 0;
    error = snooping_get(ledger->links, ifindex, setting, &observed);
    if (!error && ledger_original(ledger, ifindex, setting, observed) != observed)
        error = snooping_set(ledger->links, ifindex, setting, loan.original);
    if (error && error != -ENODEV)
        return error;
    strike(ledger, setting_key(ifindex, setting));
    return 0;
}

bool ledger_has_entry(const struct ledger *ledger, const struct mdb_key *key)
{
    struct loan unused;

    return find(ledger, key_of(0, *key), &unused);
}

int ledger_add_entry(struct ledger *ledger, const struct mdb_key *key)
{
    return note(ledger, key_of(0, *key), (struct loan){0})
               ?: snooping_add_entry(ledger->links, key, true);
}

void ledger_delete_entry(struct ledger *ledger, const struct mdb_key *key)
{
    const struct link_bridge *bridge = links_bridge(ledger->links);

    /* The kernel has one error for an entry that is gone and for a bridge that cannot delete. */
    if (snooping_delete_entry(ledger->links, key) == 0 ||
        (bridge->snooping && links_port(ledger->links, PORT_LOCAL)->forwarding))
        strike(ledger, key_of(0, *key));
}

static bool step(const struct ledger *ledger, const struct ledger_key *from, struct ledger_key *to)
{
    return ledger->fd >= 0 && bpf_map_get_next_key(ledger->fd, from, to) == 0;
}

void ledger_each_entry(const struct ledger *ledger,
                       void (*visit)(void *context, const struct mdb_key *key), void *context)
{
    struct ledger_key key, next;

    for (bool more = step(ledger, NULL, &next); more;) {
        key = next;
        more = step(ledger, &key, &next);
        if (key.setting == 0)
            visit(context, &key.key);
    }
}

/* Has the kernel flood until a query has been answered, since its table may lack listeners. Its own
 * querier waits for the answers only when it is switched on, which giving it back does. */
static void forget_queriers(struct ledger *ledger)
{
    struct links *links = ledger->links;
    const struct link_bridge *bridge = links_bridge(links);
    bool heard = false;

    ledger_borrow(ledger, bridge->ifindex, SNOOPING_QUERIER, 0);
    if (!snooping_can_feign(links)) {
        if (!bridge->snooping || !bridge->snoops_per_vlan)
            snooping_start_over(links);
        return;
    }
    ledger_borrow(ledger, bridge->ifindex, SNOOPING_QUERIER_INTERVAL, 0);
    /* The kernel hears no query while it does not snoop, but its timers run on. */
    if (!bridge->snooping)
        links_set_snooping(links, true);
    for (enum family family = 0; family < FAMILY_COUNT; family++)
        heard |= snooping_feign_querier(links, family, false) == 0;
    if (heard)
        snooping_await_timers();
}

static void undo_entries(struct ledger *ledger, bool keep_as_learned)
{
    struct ledger_key key, next;

    for (bool more = step(ledger, NULL, &next); more;) {
        key = next;
        more = step(ledger, &key, &next);
        if (key.setting)
            continue;
        /* The kernel deletes entries only while it snoops. */
        if (!links_bridge(ledger->links)->snooping)
            links_set_snooping(ledger->links, true);
        ledger_delete_entry(ledger, &key.key);
        if (keep_as_learned && !ledger_has_entry(ledger, &key.key))
            snooping_add_entry(ledger->links, &key.key, false);
    }
}

int ledger_undo(struct ledger *ledger, bool leased, bool snooping)
{
    struct links *links = ledger->links;
    struct ledger_key key, next;
    int error = 0;

    if ((leased && ledger->fd >= 0) || links_bridge(links)->snooping != snooping)
        forget_queriers(ledger);
    undo_entries(ledger, snooping);
    /* Before mcast_querier is back, or the kernel would query on its way out. */
    if (links_bridge(links)->snooping != snooping)
        error = links_set_snooping(links, snooping);
    for (bool more = step(ledger, NULL, &next); more;) {
        key = next;
        more = step(ledger, &key, &next);
        if (key.setting && key.setting <= SNOOPING_ROUTER)
            error = ledger_give_back(ledger, key.key.ifindex, key.setting) ?: error;
    }
    return error;
}
