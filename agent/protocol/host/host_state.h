// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the files of the host side share. */
#pragma once

#include <sys/param.h>
#include <sys/queue.h>

#include "base/group_table.h"
#include "base/random.h"
#include "base/timer_heap.h"
#include "protocol/host/host.h"

/* Each kind of work stops at this cost in one host_advance. A source or a record costs 1. */
#define HOST_BUDGET 4096
#define HOST_PACKET_COST 64
/* Queries can make us record this many sources. Past that, the whole group is reported. */
#define HOST_QUERIED_PER_GROUP 1024
#define HOST_QUERIED_IN_ALL 65536

struct queue_link {
    TAILQ_ENTRY(queue_link) entry;
};

/* Groups whose turn has come, followed by those that wait for the next round. */
struct group_queue {
    TAILQ_HEAD(, queue_link) links;
    struct queue_link *first_waiting; /* or NULL */
};

struct host_request {
    unsigned requester;
    uint32_t count : 31;
    uint32_t excluding : 1;
    struct addr *sources;
};

/* A source that a request names, or whose change is still being retransmitted. */
struct host_source {
    struct addr address;
    uint16_t including, excluding; /* how many requests of each mode name it */
    uint8_t retransmissions;
    bool listed; /* it is in the interface's source list */
};

struct host_group {
    struct group_node node; /* its member_count counts the requests */
    struct queue_link in_full_report;
    struct queue_link in_changes;
    struct host_request *requests; /* sorted by requester */
    struct host_source *sources;   /* sorted */
    struct host_answer *answer;    /* to a specific query, or NULL */
    uint32_t source_count;
    uint32_t listed_count;
    uint32_t epoch;     /* of its pending reports */
    uint16_t excluding; /* requests in EXCLUDE mode */
    /* Filter-Mode-Change Records still to send; in an older mode, reports or the leave. */
    uint8_t retransmissions;
    bool silent; /* all systems, or a scope that never leaves the node */
};

/* When the first and the last packet of a report of the whole state leave. */
struct report_plan {
    msec_t start, end;
};

struct full_report {
    struct report_plan planned; /* MSEC_NEVER if none */
    struct report_plan running; /* while some groups are due */
    struct group_queue groups;  /* all of them */
    size_t total, done;
    unsigned announcements; /* unsolicited reports yet to be planned */
};

struct host {
    enum family family;
    struct host_settings settings;
    host_send_fn *send;
    void *context;
    uint64_t random_state;

    struct group_table groups;
    size_t listed_count;
    struct addr *view; /* room for any group's source list */
    size_t view_room;

    unsigned version;                /* the Host Compatibility Mode */
    msec_t querier_present_until[2]; /* of versions 1 and 2; 0 when not running */
    uint32_t epoch;                  /* a new one cancels the pending reports of every group */

    /* All retransmissions share one timer, and so share packets. */
    struct group_queue changes;
    msec_t changes_due_since, retransmit_at;

    struct timer_heap answers;
    size_t queried_count;

    struct full_report full_report;
};

/* The report being filled. */
struct packer {
    const struct host *host;
    size_t cost;
    size_t room, used; /* in bytes, for records */
    size_t record_count, source_count;
    struct message_storage storage;
};

static inline bool is_queued(const struct queue_link *link)
{
    return link->entry.tqe_prev != NULL;
}

/* The first group whose turn has come, or NULL. */
static inline struct queue_link *queue_due(const struct group_queue *queue)
{
    return TAILQ_FIRST(&queue->links) == queue->first_waiting ? NULL : TAILQ_FIRST(&queue->links);
}

static inline void queue_leave(struct group_queue *queue, struct queue_link *link)
{
    if (!is_queued(link))
        return;
    if (link == queue->first_waiting)
        queue->first_waiting = TAILQ_NEXT(link, entry);
    TAILQ_REMOVE(&queue->links, link, entry);
    *link = (struct queue_link){0};
}

static inline void queue_put(struct group_queue *queue, struct queue_link *link, bool is_due)
{
    queue_leave(queue, link);
    if (is_due && queue->first_waiting)
        TAILQ_INSERT_BEFORE(queue->first_waiting, link, entry);
    else
        TAILQ_INSERT_TAIL(&queue->links, link, entry);
    if (!is_due && !queue->first_waiting)
        queue->first_waiting = link;
}

static inline bool host_group_excludes(const struct host_group *group)
{
    return group->excluding > 0;
}

/* An INCLUDE request is never empty, so any request makes for reception state. */
static inline bool host_group_has_state(const struct host_group *group)
{
    return group->node.member_count > 0;
}

static inline bool host_group_is_reported(const struct host_group *group)
{
    return host_group_has_state(group) && !group->silent;
}

/* 1 to `limit` ms; 1 if the limit is 0. */
static inline msec_t host_random_delay(struct host *host, msec_t limit)
{
    return 1 + (limit ? random_next(&host->random_state) % limit : 0);
}

/* The last tenth of a time limit is left for the way to the router. */
static inline msec_t host_window(msec_t limit)
{
    return limit - limit / 10;
}

struct host_group *host_group_find(const struct host *host, const struct addr *address);
struct host_group *host_group_add(struct host *host, const struct addr *address);
/* Forgets pending reports that a change of mode has cancelled. Call it before using them. */
void host_group_catch_up(struct host *host, struct host_group *group);
/* Frees the group if it has neither state nor a change to report. */
void host_group_release(struct host *host, struct host_group *group);
void host_group_free_all(struct host *host);
/* Returns 1 if there is now a change to report, 0 if not, -ENOENT or -ENOMEM. */
int host_group_request(struct host *host, struct host_group *group, unsigned requester,
                       const struct filter *filter);
void host_group_forget_requesters(struct host *host, struct host_group *group, unsigned below);
void host_group_prune(struct host_group *group);
bool host_group_wants(const struct host_group *group, const struct addr *source);

void host_change_queue(struct host *host, msec_t now, struct host_group *group);
void host_change_send(struct host *host, msec_t now, struct packer *packer);
msec_t host_change_deadline(const struct host *host);

/* False if there is no memory to hold the answer. */
bool host_answer_schedule(struct host *host, struct host_group *group, msec_t due,
                          const struct addr *sources, size_t count);
void host_answer_free(struct host_answer *answer); /* only along with the heap */
void host_answer_cancel(struct host *host, struct host_group *group);
void host_answer_send(struct host *host, msec_t now, struct packer *packer);

void host_report_all_plan(struct host *host, msec_t now, msec_t max_response);
void host_report_all_cancel(struct host *host);
void host_report_all_send(struct host *host, msec_t now, struct packer *packer);
msec_t host_report_all_deadline(const struct host *host);

size_t host_packet_room(const struct host *host); /* bytes of records in one report */
void packer_init(struct packer *packer, const struct host *host);
/* Whether a record joins the report that is being filled. */
bool packer_has_room(const struct packer *packer, size_t source_count);
/* Follow it with packer_source for each of the `source_count` sources. */
void packer_record(struct packer *packer, enum record_type type, const struct addr *group,
                   size_t source_count);
void packer_source(struct packer *packer, const struct addr *source);
/* A record with the interface's source list. */
void packer_source_list(struct packer *packer, enum record_type type,
                        const struct host_group *group);
/* The Current-State Record, or in an older mode the report. Nothing without reception state. */
void packer_current_state(struct packer *packer, const struct host_group *group);
void packer_older(struct packer *packer, enum message_kind kind, const struct addr *group);
void packer_flush(struct packer *packer);
