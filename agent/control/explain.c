// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `explain`: the datapath's verdict, put into words with what the core knows of its cause. */
#include <stdarg.h>

#include "base/discard_text.h"
#include "control/answer.h"
#include "control/rows.h"

struct explanation {
    const struct daemon_view *view;
    msec_t now;
    struct flow_question question;
    const struct link_port *port;
    struct verdict verdict;
    bool has_membership;
    struct membership_view membership; /* its lists are not kept */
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
    [CAUSE_UNREGISTERED_FLOOD] = "unregistered_flood",
    [CAUSE_NOT_ATTACHED] = "not_attached",
    [CAUSE_SEND_RULE] = "send_rule",
    [CAUSE_RECEIVE_RULE] = "receive_rule",
    [CAUSE_PORT_BLOCKED] = "port_blocked",
    [CAUSE_SAME_PORT] = "same_port",
    [CAUSE_ISOLATED] = "isolated",
    [CAUSE_SOURCE_EXCLUDED] = "source_excluded",
    [CAUSE_NOT_MEMBER] = "not_member",
    [CAUSE_UNREGISTERED] = "unregistered",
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
    const char *path = story->view->options->policy_path;

    say(story, "the %s rule of %s at line %u of %s %s it", kind, port, story->verdict.rule_line,
        path ? path : "the policy", effect);
}

static void say_flooding(struct explanation *story)
{
    enum family family = addr_family(&story->question.group);
    struct domain_state domain;
    bool known = core_domain(story->view->core, story->question.vlan, family, &domain);
    struct filtering filtering = domain_filtering(story->view, known ? &domain : NULL);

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
        say(story, "%s has mcast_flood off or proxy_arp on, so the bridge sends it no multicast",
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

static void say_unwanted(struct explanation *story, const char *group, const char *source)
{
    const struct policy *policy = story->view->policy;
    const char *port = story->port->name;

    if (story->has_membership) {
        say(story, "%s wants %s from other sources only, not from %s", port, group, source);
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
        say(story, "%s is a link-scope group, and those always flood", group);
        break;
    case CAUSE_FLOODING:
        say_flooding(story);
        break;
    case CAUSE_UNREGISTERED_FLOOD:
        say(story, "nobody has joined %s, and the policy floods unregistered groups to %s", group,
            port);
        break;
    case CAUSE_NOT_ATTACHED:
        if (story->port->number == PORT_LOCAL && !links_bridge(story->view->links)->is_bridge)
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

static int choose_vlan(const struct answer *answer, struct explanation *story,
                       struct failure *failure)
{
    unsigned from = story->question.from;

    story->question.vlan = answer->request.vlan;
    if (story->question.vlan != REQUEST_NO_VLAN)
        return 0;
    story->question.vlan = story->port->pvid;
    if (story->question.vlan == 0 && from != PORT_COUNT)
        story->question.vlan = links_port(answer->view.links, from)->pvid;
    if (story->question.vlan == 0 && links_bridge(answer->view.links)->vlan_aware)
        return failure_set(failure, EX_USAGE, "%s has no PVID; say which VLAN with --vlan",
                           story->port->name);
    return 0;
}

bool step_explain(struct answer *answer)
{
    const struct daemon_view *view = &answer->view;
    struct failure *failure = &answer->reply.failure;
    struct explanation story = {
        .view = view,
        .now = answer->now,
        .question = {.source = answer->request.source, .group = answer->request.group},
        .port = links_port(view->links, answer->port),
    };
    struct flow_question *question = &story.question;
    struct traffic_view traffic;
    bool seen;

    if (port_find(view, answer->request.from, &question->from, failure) < 0 ||
        choose_vlan(answer, &story, failure) < 0)
        return false;
    seen = datapath_traffic_find(view->datapath, question->vlan, &question->source,
                                 &question->group, &traffic);
    if (seen && question->from == PORT_COUNT && port_name(view, traffic.port))
        question->from = traffic.port;
    tell(&story);
    /* clang-format off */
    reply_row(&answer->reply, json_pack("{so so so si sb ss so so so sb so}",
        "source", value_address(&question->source),
        "group", value_address(&question->group),
        "port", value_name(story.port->name),
        "vlan", question->vlan,
        "delivered", story.verdict.delivered,
        "cause", cause_names[story.verdict.cause],
        "reason", value_text(story.reason),
        "rule_line", story.verdict.rule_line ? value_count(story.verdict.rule_line) : json_null(),
        "from", value_name(port_name(view, question->from)),
        "seen", seen,
        "packet_rate", value_count(seen ? traffic.packet_rate : 0)));
    /* clang-format on */
    return false;
}
