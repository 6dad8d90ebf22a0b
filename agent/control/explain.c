// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "control/explain.h"

#include <stdarg.h>
#include <time.h>

#include "base/discard_text.h"
#include "output/rows.h"

/* After this long, a time of day alone could be misread. */
#define HALF_A_DAY (12 * 3600 * (msec_t)MSEC_PER_SECOND)

struct explanation {
    const struct bridge_view *view;
    const char *policy_path;
    msec_t now;
    struct flow_question question;
    const struct link_port *port;
    struct verdict verdict;
    bool has_membership;
    struct membership_view membership; /* its lists are not kept */
    msec_t expired_at;                 /* as core_expired_at */
    size_t evidence_count;
    size_t length;
    char reason[1024];
};

static const char *const cause_names[] = {
    [CAUSE_MEMBER] = "member",
    [CAUSE_SOURCE_MEMBER] = "source_member",
    [CAUSE_ROUTER_PORT] = "router_port",
    [CAUSE_LINK_SCOPE] = "link_scope",
    [CAUSE_FLOODING] = "flooding",
    [CAUSE_ALWAYS_FLOOD] = "always_flood",
    [CAUSE_WELL_KNOWN] = "well_known",
    [CAUSE_UNREGISTERED_FLOOD] = "unregistered_flood",
    [CAUSE_UNGUARDED] = "unguarded",
    [CAUSE_NOT_ATTACHED] = "not_attached",
    [CAUSE_SEND_RULE] = "send_rule",
    [CAUSE_RECEIVE_RULE] = "receive_rule",
    [CAUSE_PORT_BLOCKED] = "port_blocked",
    [CAUSE_SAME_PORT] = "same_port",
    [CAUSE_ISOLATED] = "isolated",
    [CAUSE_SOURCE_EXCLUDED] = "source_excluded",
    [CAUSE_NOT_MEMBER] = "not_member",
    [CAUSE_UNREGISTERED] = "unregistered",
    [CAUSE_UNKNOWN] = "unknown",
};

static void PRINTF_LIKE(2, 3) say(struct explanation *story, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(story->reason + story->length, sizeof(story->reason) - story->length, format,
              arguments);
    va_end(arguments);
    story->length = strlen(story->reason);
}

static const char *sender_port(const struct explanation *story)
{
    const char *name = port_name(story->view, story->question.from);

    return name ? name : "the port it arrives by";
}

static void note_membership(void *context, const struct membership_view *membership)
{
    struct explanation *story = context;

    if (membership->port == story->port->number) {
        story->has_membership = true;
        story->membership = *membership;
    }
}

static void say_lifetime(struct explanation *story)
{
    msec_t expires = story->membership.expires;

    if (story->has_membership && story->membership.is_static)
        say(story, " (a static member)");
    else if (story->has_membership && expires != MSEC_NEVER)
        say(story, " (the membership runs out in %ju s unless renewed)",
            (uintmax_t)(expires > story->now ? expires - story->now : 0) / MSEC_PER_SECOND);
}

static void say_evidence(void *context, const struct router_view *router)
{
    struct explanation *story = context;

    if (router->port != story->port->number)
        return;
    say(story, "%s%s",
        story->evidence_count++ ? ", " : "; learned by: ", router_evidence_name(router->evidence));
    if (!addr_is_unspecified(&router->address))
        say(story, " from %s", addr_text(&router->address).text);
}

static void say_rule(struct explanation *story, const char *kind, const char *port,
                     const char *effect)
{
    const char *path = story->policy_path;

    say(story, "the %s rule of %s at line %u of %s %s it", kind, port, story->verdict.rule_line,
        path ? path : "the policy", effect);
}

static void say_flooding(struct explanation *story)
{
    enum family family = addr_family(&story->question.group);
    struct domain_state domain;
    bool known = core_domain(story->view->core, story->question.vlan, family, &domain);
    struct filtering filtering = domain_filtering(known ? &domain : NULL);

    if (filtering.active)
        say(story, "%s gets everything until its hosts have answered", story->port->name);
    else
        say(story, "%s multicast is flooding to every port: %s", family_name(family),
            filtering.reason);
}

static bool say_if_blocked(struct explanation *story, const struct link_port *port)
{
    bool by_vlan = links_bridge(story->view->links)->vlan_aware;
    unsigned vlan = story->question.vlan;

    if (!port)
        return false;
    if (!port->forwarding)
        say(story, "%s does not forward: its state is %s", port->name, port->state);
    else if (by_vlan && !vlan_set_has(&port->member, vlan))
        say(story, "%s is not in VLAN %u", port->name, vlan);
    else if (by_vlan && !vlan_set_has(&port->forwarding_in, vlan))
        say(story, "%s does not forward in VLAN %u", port->name, vlan);
    return story->length > 0;
}

static void say_blocked(struct explanation *story)
{
    unsigned from = story->question.from;

    if (say_if_blocked(story, story->port) ||
        (from != PORT_COUNT && say_if_blocked(story, links_port(story->view->links, from))))
        return;
    if (!story->port->floods_multicast)
        say(story,
            "%s has mcast_flood off or proxy_arp on, so it gets only the groups that it joins",
            story->port->name);
    else
        say(story, "the bridge does not forward from %s to %s", sender_port(story),
            story->port->name);
}

static void say_refusals(struct explanation *story)
{
    static const enum discard reasons[] = {
        DISCARD_GROUP_LIMIT,     DISCARD_SOURCE_LIMIT,    DISCARD_TABLE_FULL,    DISCARD_RATE_LIMIT,
        DISCARD_VERSION_REFUSED, DISCARD_NO_ROUTER_ALERT, DISCARD_FOREIGN_SOURCE};
    struct port_counters counters;
    size_t said = 0;

    datapath_port_counters(story->view->datapath, story->port->number, &counters);
    for (size_t i = 0; i < ARRAY_SIZE(reasons); i++)
        if (counters.discards[reasons[i]])
            say(story, "%s%s", said++ ? ", " : "; some of the port's joins were refused: ",
                discard_name(reasons[i]));
}

static time_t expiry_on_the_wall(const struct explanation *story)
{
    return (time_t)(wall_seconds() - (double)(story->now - story->expired_at) / MSEC_PER_SECOND);
}

static void say_expired(struct explanation *story, const char *group)
{
    time_t moment = expiry_on_the_wall(story);
    char clock_text[32] = "";
    struct tm local;

    if (localtime_r(&moment, &local))
        strftime(clock_text, sizeof(clock_text),
                 story->now - story->expired_at < HALF_A_DAY ? "%T" : "%F %T", &local);
    say(story, "%s was a member of %s until %s; its host stopped answering queries",
        story->port->name, group, clock_text);
}

static void say_unwanted(struct explanation *story, const char *group, const char *source)
{
    const struct policy *policy = story->view->policy;
    const char *port = story->port->name;

    if (story->has_membership && addr_is_unspecified(&story->question.source)) {
        say(story, "%s wants %s only from the sources that 'mcsnoop show groups' lists", port,
            group);
        return;
    }
    if (story->has_membership) {
        say(story, "%s wants %s from other sources only, not from %s", port, group, source);
        return;
    }
    if (story->expired_at != MSEC_NEVER) {
        say_expired(story, group);
        return;
    }
    if (story->port->number == PORT_LOCAL)
        say(story, "%s is this machine itself, and no local socket has joined %s on it", port,
            group);
    else
        say(story, "no host behind %s has joined %s", port, group);
    if (story->verdict.cause == CAUSE_UNREGISTERED)
        say(story, "; nor has any other port, and such groups %s",
            policy_for_vlan(policy, story->question.vlan)->unregistered == UNREGISTERED_DROP
                ? "are dropped (unregistered: drop)"
                : "go to router ports only");
    if (policy_is_ssm(policy, &story->question.group) &&
        !policy_ssm_mapping(policy, &story->question.group))
        say(story, "; the group is in the SSM range, where a join counts only if it names sources");
}

static void say_if_unguarded(struct explanation *story, unsigned port)
{
    const struct datapath *datapath = story->view->datapath;

    if (port < PORT_COUNT && datapath_port_has_gap(datapath, port))
        say(story, "; %s is %s", port_name(story->view, port),
            datapath_port_hook_note(datapath, port));
}

static void say_cause(struct explanation *story, const char *group, const char *source)
{
    const char *port = story->port->name;

    switch (story->verdict.cause) {
    case CAUSE_MEMBER:
        say(story, "%s has joined %s for any source that it does not exclude", port, group);
        say_lifetime(story);
        break;
    case CAUSE_SOURCE_MEMBER:
        say(story, "%s has joined %s for the source %s", port, group, source);
        say_lifetime(story);
        break;
    case CAUSE_ROUTER_PORT:
        say(story, "%s is a router port, which gets every group", port);
        core_each_router(story->view->core, story->question.vlan,
                         addr_family(&story->question.group), say_evidence, story);
        break;
    case CAUSE_LINK_SCOPE:
        say(story, "%s is a link-scope group, and floods whatever is joined", group);
        break;
    case CAUSE_ALWAYS_FLOOD:
        say(story, "the group is listed in always-flood");
        break;
    case CAUSE_WELL_KNOWN:
        say(story, "discovery and timing groups flood while querier.mode auto is the only querier");
        break;
    case CAUSE_FLOODING:
        say_flooding(story);
        break;
    case CAUSE_UNREGISTERED_FLOOD:
        say(story, "nobody has joined %s, and the policy floods unregistered groups to %s", group,
            port);
        break;
    case CAUSE_UNGUARDED:
        say(story, "rules and joins may not hold it back");
        say_if_unguarded(story, story->question.from);
        say_if_unguarded(story, story->port->number);
        break;
    case CAUSE_NOT_ATTACHED:
        if (story->port->kind == PORT_KIND_STACK)
            say(story, "what arrives is left to the kernel, which gives it to sockets that joined");
        else
            say(story, "%s has no programs attached, so the bridge floods to it", port);
        break;
    case CAUSE_SEND_RULE:
        say_rule(story, "send", sender_port(story), "denies");
        break;
    case CAUSE_RECEIVE_RULE:
        say_rule(story, "receive", port, "denies");
        break;
    case CAUSE_PORT_BLOCKED:
        say_blocked(story);
        break;
    case CAUSE_SAME_PORT:
        say(story, "it arrives by %s itself, which has hairpin off", port);
        break;
    case CAUSE_ISOLATED:
        say(story, "%s and %s are both isolated ports", sender_port(story), port);
        break;
    case CAUSE_UNKNOWN:
        say(story, "the kernel would not run the program that explains; ask again");
        break;
    case CAUSE_SOURCE_EXCLUDED:
        say(story, "%s has joined %s but excludes the source %s", port, group, source);
        break;
    case CAUSE_NOT_MEMBER:
    case CAUSE_UNREGISTERED:
        say_unwanted(story, group, source);
        say_refusals(story);
        break;
    }
}

static void tell(struct explanation *story)
{
    const struct flow_question *question = &story->question;
    const struct core_group *group =
        core_find_group(story->view->core, question->vlan, &question->group);

    story->verdict = datapath_explain(story->view->datapath, question, story->port->number);
    story->expired_at =
        core_expired_at(story->view->core, question->vlan, story->port->number, &question->group);
    if (group)
        core_group_each_membership(story->view->core, group, note_membership, story);
    say_cause(story, addr_text(&question->group).text, addr_text(&question->source).text);
    if (story->verdict.delivered && story->verdict.rule_line) {
        say(story, "; ");
        say_rule(story, "receive", story->port->name, "allows");
    }
    if (story->verdict.delivered && question->from != PORT_COUNT &&
        links_port(story->view->links, question->from)->locked)
        say(story, "; but %s is locked, so the sender's MAC must be in the bridge's FDB",
            sender_port(story));
}

bool explain_flow(json_t *row, const struct bridge_view *view, const char *policy_path, msec_t now,
                  const struct flow_question *question, const struct link_port *port)
{
    struct explanation story = {
        .view = view, .policy_path = policy_path, .now = now, .question = *question, .port = port};
    const struct verdict *verdict = &story.verdict;

    tell(&story);
    /* clang-format off */
    return json_object_update_new(row, json_pack("{sb ss so so so}",
        "delivered", verdict->delivered,
        "cause", cause_names[verdict->cause],
        "reason", value_text(story.reason),
        "rule_line", verdict->rule_line ? value_count(verdict->rule_line) : json_null(),
        "expired_at", story.expired_at == MSEC_NEVER ? json_null()
                                                     : json_integer(expiry_on_the_wall(&story)))) == 0;
    /* clang-format on */
}
