/* SPDX-License-Identifier: GPL-2.0 */
/* cmocka, and random numbers that are the same on every run. */
#ifndef UNIT_SEEDED_H
#define UNIT_SEEDED_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "lib/addr.h"

static unsigned short seed[3] = { 0x6d72, 0x6800, 1 };

static inline u32 below(u32 limit)
{
	return nrand48(seed) % limit;
}

static inline struct addr addr_of(const char *text)
{
	struct addr addr;

	assert_true(addr_parse(text, &addr));
	return addr;
}

/* Frees @text. */
static inline void assert_text(char *text, const char *expected)
{
	assert_string_equal(text, expected);
	free(text);
}

#endif /* UNIT_SEEDED_H */
