// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The decoder takes any bytes, and what it accepts survives the way through the encoder. */
#include "craft.h"
#include "fuzz.h"

static bool same_addrs(const struct addr *a, const struct addr *b, size_t count)
{
    return count == 0 || memcmp(a, b, count * sizeof(*a)) == 0;
}

static void check_same(const struct message *a, const struct message *b)
{
    CHECK(a->kind == b->kind && a->family == b->family && a->version == b->version);
    CHECK(addr_equal(&a->source, &b->source) && addr_equal(&a->query.group, &b->query.group));
    CHECK(a->query.max_response == b->query.max_response && a->query.interval == b->query.interval);
    CHECK(a->query.suppress == b->query.suppress && a->query.robustness == b->query.robustness);
    CHECK(a->query.source_count == b->query.source_count && a->record_count == b->record_count);
    CHECK(same_addrs(a->query.sources, b->query.sources, a->query.source_count));
    CHECK(is_sorted_set(a->query.sources, a->query.source_count));
    for (size_t i = 0; i < a->record_count; i++) {
        const struct record *left = &a->records[i], *right = &b->records[i];

        CHECK(left->type == right->type && addr_equal(&left->group, &right->group));
        CHECK(left->source_count == right->source_count);
        CHECK(same_addrs(left->sources, right->sources, left->source_count));
        CHECK(is_sorted_set(left->sources, left->source_count));
    }
}

static void decode(const uint8_t *packet, size_t size)
{
    static struct message_storage first, second;
    static uint8_t encoded[MESSAGE_MAX_BYTES];
    struct message message, again;

    (void)wire_is_control(packet, size);
    if (wire_decode(packet, size, &first, &message) != DISCARD_NONE)
        return;
    size = wire_encode(&message, encoded, sizeof(encoded));
    if (size == 0)
        return;
    CHECK(wire_decode(encoded, size, &second, &again) == DISCARD_NONE);
    check_same(&message, &again);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO_FREE uint8_t *packet = fuzz_copy(data, size);

    decode(packet, size);
    craft_fix_checksums(packet, size);
    decode(packet, size);
    return 0;
}
