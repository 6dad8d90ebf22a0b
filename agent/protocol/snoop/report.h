// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The way of a report's records to the state tables: validity, SSM (RFC 4604), receive rules,
 * compatibility with older hosts (RFC 9776 section 7.3.2) and limits. */
#pragma once

#include "protocol/snoop/state.h"

void report_receive(const struct arrival *arrival);
