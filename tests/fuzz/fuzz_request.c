// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A line on the control socket becomes a request that is safe to act on, or an error. */
#include "control/request.h"
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct failure failure = {0};
    struct request request;

    if (request_parse((const char *)data, size, &request, &failure) < 0) {
        CHECK(failure.exit_code != 0 && failure.text[0] != '\0');
        return 0;
    }
    CHECK(request.kind < REQUEST_KIND_COUNT);
    CHECK(request.vlan < VLAN_COUNT || request.vlan == REQUEST_NO_VLAN);
    CHECK(strlen(request.interface) < sizeof(request.interface));
    CHECK(strlen(request.port) < sizeof(request.port) &&
          strlen(request.from) < sizeof(request.from));
    CHECK(!request.has_group || addr_is_multicast(&request.group));
    if (request.kind == REQUEST_JOIN || request.kind == REQUEST_LEAVE ||
        request.kind == REQUEST_EXPLAIN)
        CHECK(request.has_group);
    CHECK(request.source_count <= CORE_JOIN_MAX_SOURCES);
    CHECK(is_set_of_family(request.sources, request.source_count, addr_family(&request.group)));
    request_release(&request);
    return 0;
}
