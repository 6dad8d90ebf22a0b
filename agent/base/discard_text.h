// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#pragma once

#include "discard.h"

const char *discard_name(enum discard reason);
const char *discard_meaning(enum discard reason);
