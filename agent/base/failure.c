// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "base/failure.h"

#include <stdarg.h>

int failure_set(struct failure *failure, int exit_code, const char *format, ...)
{
    va_list arguments;

    failure->exit_code = exit_code;
    va_start(arguments, format);
    vsnprintf(failure->text, sizeof(failure->text), format, arguments);
    va_end(arguments);
    return -1;
}
