// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A gzip file, read as the stream that it holds. */
#pragma once

#include <stdio.h>

/* Closing the result leaves `file` open. When a read fails for bad data, `*damage` says why.
 * NULL when out of memory. */
FILE *gunzip_open(FILE *file, const char **damage);
