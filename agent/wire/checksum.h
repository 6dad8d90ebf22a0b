// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The Internet checksum (RFC 1071). Results are in network byte order, and are 0 over data whose
 * checksum field is right. */
#pragma once

#include <stddef.h>
#include <stdint.h>

uint16_t checksum_plain(const uint8_t *data, size_t size);
/* With the pseudo-header of the IPv6 header given. */
uint16_t checksum_ipv6(const uint8_t *header, uint8_t protocol, const uint8_t *data, size_t size);
