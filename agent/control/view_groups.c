// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The walk over the core's groups, and `show groups`. */
#include "control/view_remotes.h"
#include "output/rows.h"

/* A step stops adding rows once it has made this much. */
#define STEP_BYTES 4096

static void note_group(void *context, const struct core_group *group)
{
    struct answer *answer = context;
    struct group_walk *walk = &answer->at.walk;

    if (!request_has_vlan(&answer->request, core_group_vlan(group)))
        return;
    if (walk->count == walk->room) {
        size_t room = 2 * walk->room + 16;
        struct group_key *pending = reallocarray(walk->pending, room, sizeof(*pending));

        if (!pending) {
            reply_row(&answer->reply, NULL);
            return;
        }
        walk->pending = pending;
        walk->room = room;
    }
    walk->pending[walk->count++] =
        (struct group_key){core_group_vlan(group), *core_group_address(group)};
}

static void find_more_groups(struct answer *answer)
{
    struct group_walk *walk = &answer->at.walk;

    if (!answer->request.has_group) {
        walk->cursor = core_scan_groups(answer->view.core, walk->cursor, note_group, answer);
        walk->scanned_all = walk->cursor == 0;
        return;
    }
    for (unsigned vlan = 0; vlan < VLAN_COUNT; vlan++) {
        const struct core_group *group =
            core_find_group(answer->view.core, vlan, &answer->request.group);

        if (group)
            note_group(answer, group);
    }
    walk->scanned_all = true;
}

bool walk_groups(struct answer *answer,
                 bool (*visit)(struct answer *answer, const struct core_group *group))
{
    struct group_walk *walk = &answer->at.walk;
    const struct core_group *group;
    const struct group_key *key;

    if (walk->count == 0) {
        if (walk->scanned_all)
            return false;
        find_more_groups(answer);
        return true;
    }
    key = &walk->pending[walk->count - 1];
    group = core_find_group(answer->view.core, key->vlan, &key->address);
    if (!group || visit(answer, group)) {
        walk->count--;
        walk->ports_done = walk->remotes_done = (struct port_set){0};
        walk->has_last_source = false;
    }
    return true;
}

struct membership_step {
    struct answer *answer;
    size_t backlog_limit;
    bool complete;
};

static void list_membership(void *context, const struct membership_view *membership)
{
    struct membership_step *step = context;
    struct answer *answer = step->answer;

    if (!answer_has_port(answer, membership->port) ||
        port_set_has(&answer->at.walk.ports_done, membership->port))
        return;
    if (!step->complete || reply_backlog(&answer->reply) > step->backlog_limit ||
        !list_remote_groups(answer, membership, step->backlog_limit)) {
        step->complete = false;
        return;
    }
    port_set_put(&answer->at.walk.ports_done, membership->port, true);
    if (answer->remote != PORT_COUNT)
        return;
    answer_row(answer,
               row_group(membership, port_name(&answer->view, membership->port), answer->now));
}

static bool list_group(struct answer *answer, const struct core_group *group)
{
    struct membership_step step = {answer, reply_backlog(&answer->reply) + STEP_BYTES, true};

    core_group_each_membership(answer->view.core, group, list_membership, &step);
    return step.complete;
}

bool step_groups(struct answer *answer)
{
    return walk_groups(answer, list_group);
}
