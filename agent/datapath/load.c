// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A bridge's datapath: opening it over what an earlier agent left, pinning it, and removing it. */

#include <errno.h>

#include "base/log.h"
#include "base/sparse.h"
#include "datapath/internal.h"

static int open_tables(struct datapath *datapath, struct failure *failure)
{
    const struct link_bridge *bridge = links_bridge(datapath->hooks.links);
    int error = growth_open_tables(datapath);

    if (error)
        return failure_set(failure, EX_OSERR, "cannot make the BPF maps of %s: %s%s", bridge->name,
                           strerror(-error),
                           error == -EMFILE ? "; raise the limit on open files" : "");
    datapath->restore_snooping = bridge->snooping;
    if (inherit_tables(datapath, failure))
        return -1;
    datapath->state->id = datapath->id;
    datapath->state->traffic_mask = datapath->tables[TABLE_TRAFFIC].entries - 1;
    datapath->state->header = (struct state_header){
        .layout = LAYOUT_VERSION,
        .ifindex = (uint32_t)bridge->ifindex,
        .netns_cookie = pins_netns_cookie(),
        .restore_snooping = datapath->restore_snooping,
        .complete = datapath->adopted,
    };
    /* Until datapath_commit, a fresh header says that the rest is not to be adopted. */
    return datapath->adopted ? 0 : tables_pin(datapath, TABLE_STATE + 1, failure);
}

static struct datapath *allocate(struct datapath_object *object, struct failure *failure)
{
    struct datapath *datapath = sparse_alloc(sizeof(*datapath));

    if (!datapath) {
        failure_set(failure, EX_OSERR, "out of memory");
        return NULL;
    }
    if (!object_add_bridge(object, datapath)) {
        failure_set(failure, EX_OSERR, "an agent serves at most %d bridges; start another one",
                    BRIDGE_COUNT);
        sparse_free(datapath, sizeof(*datapath));
        return NULL;
    }
    datapath->pins.lock = -1;
    datapath->ledger = (struct ledger){.fd = -1};
    for (enum table_kind kind = 0; kind < TABLE_COUNT; kind++)
        datapath->tables[kind].fd = -1;
    for (enum saved_kind kind = 0; kind < SAVED_COUNT; kind++)
        datapath->saved[kind].fd = -1;
    return datapath;
}

struct datapath *datapath_open(struct datapath_object *object, struct links *links,
                               const struct datapath_policy *policy, struct failure *failure)
{
    const struct link_bridge *bridge = links_bridge(links);
    struct datapath *datapath = allocate(object, failure);

    if (!datapath)
        return NULL;
    datapath->hooks = (struct hooks){
        .pins = &datapath->pins, .links = links, .tcx = hooks_kernel_has_tcx(bridge->ifindex)};
    datapath->max_flows = policy->max_entries;
    if (pins_follow_rename(object->pin_dir, bridge->name, bridge->ifindex, failure) == 0 &&
        pins_create(&datapath->pins, object->pin_dir, bridge->name, failure) == 0) {
        datapath->ledger = ledger_open(&datapath->pins, links);
        if (datapath->ledger.fd < 0 && datapath->ledger.fd != -ENOENT)
            failure_set(failure, EX_OSERR, "cannot read %s/ledger: %s", datapath->pins.path,
                        strerror(-datapath->ledger.fd));
        else if (hooks_has_strays(&datapath->hooks, bridge->ifindex))
            failure_set(failure, EX_TEMPFAIL,
                        "%s carries the programs of an agent with another --pin-dir; stop that "
                        "agent, or run 'mcsnoop detach %s' with its --pin-dir",
                        bridge->name, bridge->name);
        else if (open_tables(datapath, failure) == 0)
            return datapath;
        /* A `state` is an earlier agent's, whose datapath goes on although we could not load. */
        if (access(pins_path(&datapath->pins, "state").text, F_OK) != 0)
            datapath_remove(datapath);
    }
    datapath_close(datapath);
    return NULL;
}

bool datapath_was_adopted(const struct datapath *datapath)
{
    return datapath->adopted;
}

/* Each table means the same as the one whose pin it takes, so this may be cut short anywhere. */
int datapath_commit(struct datapath *datapath, struct failure *failure)
{
    if (datapath->adopted)
        inherit_counts(datapath);
    if (tables_pin(datapath, TABLE_FLOODED, failure) ||
        pins_add(&datapath->pins, "rules", datapath->object->rules_fd, failure) ||
        pins_add(&datapath->pins, "events", datapath->object->events_fd, failure))
        return -1;
    inherit_close(datapath, SAVED_EVENTS);
    datapath->committed = true;
    PUBLISH(datapath, datapath->state->header.complete, true);
    return 0;
}

void datapath_remove(struct datapath *datapath)
{
    int error = 0;

    if (datapath->state) {
        /* Ports lose their programs one by one, and the rest must not filter on what they miss. */
        PUBLISH(datapath, datapath->state->header.complete, false);
        PUBLISH(datapath, datapath->state->hold, false);
        PUBLISH(datapath, datapath->state->agent_until, 0);
    }
    datapath_close_ring(datapath);
    /* A start may have failed for lack of descriptors, and cleaning up takes a few. */
    datapath_flush(datapath);
    datapath_forget_stations(datapath, 0);
    tables_release_descriptors(datapath);
    if (datapath->state)
        error = datapath_undo_ledger(datapath, datapath->restore_snooping);
    ledger_close(&datapath->ledger);
    hooks_detach_recorded(&datapath->hooks, false);
    datapath->has_programs = false;
    if (error && error != -ENODEV)
        log_line(LEVEL_WARNING, "%s: cannot restore the bridge's own snooping: %s",
                 links_bridge(datapath->hooks.links)->name, strerror(-error));
    pins_remove(&datapath->pins);
}

void datapath_close(struct datapath *datapath)
{
    if (!datapath)
        return;
    datapath_flush(datapath);
    datapath_close_ring(datapath);
    inherit_close(datapath, SAVED_COUNT);
    inherit_release_state(datapath);
    for (unsigned port = 0;
         datapath->ports && !datapath->has_programs && port < datapath_port_room(datapath); port++)
        if (datapath->ports[port].ifindex)
            object_unbind_device(datapath, (int)datapath->ports[port].ifindex);
    tables_close(datapath, !datapath->has_programs);
    permits_revoke_all(datapath);
    object_remove_bridge(datapath);
    ledger_close(&datapath->ledger);
    pins_close(&datapath->pins);
    free(datapath->departed);
    sparse_free(datapath, sizeof(*datapath));
}
