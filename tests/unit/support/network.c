// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "network.h"

unsigned net_roll(struct network *network, unsigned sides)
{
    return (unsigned)nrand48(network->seed) % sides;
}

struct addr net_group(const struct network *network, unsigned group)
{
    return rig_group(network->names, group == 0 ? 1 : SSM(1));
}

unsigned net_group_number(const struct network *network, const struct addr *address)
{
    unsigned group = 0;

    for (; group < NET_GROUPS; group++) {
        struct addr known = net_group(network, group);

        if (addr_equal(&known, address))
            break;
    }
    return group;
}

unsigned net_source_mask(const struct network *network, const struct addr *sources, size_t count)
{
    unsigned mask = 0;

    for (unsigned source = 0; source < NET_SOURCES; source++) {
        struct addr known = rig_source(network->names, source);

        mask |= (unsigned)addr_in_sorted(sources, count, &known) << source;
    }
    return mask;
}

size_t net_source_list(const struct network *network, unsigned mask, struct addr *sources)
{
    size_t count = 0;

    for (unsigned source = 0; source < NET_SOURCES; source++)
        if (mask >> source & 1)
            sources[count++] = rig_source(network->names, source);
    return count;
}

bool net_has_no_address(const struct network *network, const struct message *message)
{
    struct addr none = rig_host(network->names, NO_ADDRESS);

    return addr_equal(&message->source, &none);
}

static struct place cable_of(struct place place)
{
    return place.port == 1 ? (struct place){place.node - 1, 2} : place;
}

bool net_same_cable(struct place a, struct place b)
{
    return cable_of(a).node == cable_of(b).node && cable_of(a).port == cable_of(b).port;
}

void net_queue(struct network *network, const struct frame *frame)
{
    assert_true(network->tail - network->head < NET_FRAMES);
    network->frames[network->tail++ % NET_FRAMES] = *frame;
}

void net_send(struct network *network, const void *sender, unsigned station, struct place place,
              const struct message *message)
{
    struct frame frame = {.place = place, .sender = sender, .from = {2, [5] = (uint8_t)station}};

    if (message) {
        wire_destination_mac(message, frame.to);
        frame.size = wire_encode(message, frame.packet, sizeof(frame.packet));
        assert_int_not_equal(frame.size, 0);
    }
    net_queue(network, &frame);
}

static void trace(const struct network *network, const struct frame *frame,
                  const struct message *message)
{
    char text[96] = "";

    if (!network->traces)
        return;
    rig_describe(message, text, sizeof(text));
    printf("%llu: switch %u port %u: %s from %s (station %u) to %s, purpose %u\n",
           (unsigned long long)network->now, frame->place.node, frame->place.port, text,
           addr_text(&message->source).text, frame->from[5], addr_text(&message->destination).text,
           message->kind == MESSAGE_QUERY ? message->query.purpose : 0);
}

static void deliver(struct network *network, const struct frame *frame)
{
    struct message message;

    if (frame->size) {
        assert_int_equal(wire_decode(frame->packet, frame->size, &network->storage, &message),
                         DISCARD_NONE);
        message.to_one_station = !(frame->to[0] & 1);
        trace(network, frame, &message);
    }
    for (unsigned i = 0; i < network->switch_count; i++)
        for (unsigned port = 1; port < NET_PORTS; port++)
            if (frame->sender != &network->switches[i] &&
                net_same_cable(frame->place, (struct place){i, port}))
                switch_receive(&network->switches[i], port, frame, frame->size ? &message : NULL);
    if (!frame->size)
        return;
    for (struct net_host *host = network->hosts; host < network->hosts + NET_HOSTS; host++)
        if (frame->sender != host && net_same_cable(frame->place, host->place))
            net_host_receive(network, host, frame, &message);
    if (network->router.running && frame->sender != &network->router && !message.to_one_station &&
        net_same_cable(frame->place, network->router.place))
        router_receive(network, &message);
}

static msec_t earlier(msec_t a, msec_t b)
{
    return a < b ? a : b;
}

void net_run(struct network *network, msec_t duration)
{
    for (msec_t end = network->now + duration;;) {
        msec_t next = router_advance(network);

        for (size_t i = 0; i < NET_HOSTS; i++)
            next = earlier(next, net_host_advance(network, &network->hosts[i]));
        for (size_t i = 0; i < network->switch_count; i++) {
            core_advance(network->switches[i].core, network->now);
            next = earlier(next, core_next_deadline(network->switches[i].core));
        }
        if (network->head != network->tail) {
            struct frame frame = network->frames[network->head++ % NET_FRAMES];

            deliver(network, &frame);
        } else if (next > end) {
            network->now = end;
            return;
        } else if (next > network->now) {
            network->now = next;
        }
    }
}
