// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "base/filter_union.h"

struct filter filter_union(const struct filter *left, const struct filter *right, struct addr *room)
{
    bool left_excludes = left->mode == FILTER_EXCLUDE,
         right_excludes = right->mode == FILTER_EXCLUDE;
    bool excludes = left_excludes || right_excludes;
    struct filter result = {.mode = excludes ? FILTER_EXCLUDE : FILTER_INCLUDE, .sources = room};
    size_t l = 0, r = 0;

    while (l < left->count || r < right->count) {
        int order = l == left->count    ? 1
                    : r == right->count ? -1
                                        : addr_compare(&left->sources[l], &right->sources[r]);
        bool in_left = order <= 0, in_right = order >= 0;
        bool wanted = in_left != left_excludes || in_right != right_excludes;

        if (wanted != excludes)
            room[result.count++] = in_left ? left->sources[l] : right->sources[r];
        l += in_left;
        r += in_right;
    }
    return result;
}
