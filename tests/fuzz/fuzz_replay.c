// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `replay` takes any file, and what it prints with --json is JSON. */
#include <jansson.h>
#include <sys/mman.h>
#include <sysexits.h>

#include "fuzz.h"
#include "policy/yaml/load.h"
#include "replay/replay.h"

static int replay_into(FILE *output, const char *path, bool json)
{
    static struct policy *policy;
    FILE *real = stdout;

    if (!policy)
        policy = policy_default();
    stdout = output;

    int code = replay_run(path, policy, json);

    stdout = real;
    fclose(output);
    return code;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO_CLOSE int file = memfd_create("capture", MFD_CLOEXEC);
    AUTO_FREE char *text = NULL;
    bool json = size % 2 == 0;
    size_t length;
    char path[32];

    CHECK(write(file, data, size) == (ssize_t)size);
    snprintf(path, sizeof(path), "/proc/self/fd/%d", file);

    int code = replay_into(open_memstream(&text, &length), path, json);

    CHECK(code == EX_OK || code == EX_DATAERR);
    if (code == EX_OK && json) {
        json_auto_t *result = json_loads(text, JSON_REJECT_DUPLICATES, NULL);

        CHECK(json_is_array(json_object_get(result, "findings")));
    }
    return 0;
}
