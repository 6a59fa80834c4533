/* SPDX-License-Identifier: GPL-2.0 */
/* From a file as an editor saved it to lines and words. */
#ifndef CONFIG_TEXT_H
#define CONFIG_TEXT_H

#include "lib/util.h"

/*
 * Returns the text, which the caller frees, with every line end as '\n', every kind of blank as
 * ' ', and UTF-16 and UTF-32 as UTF-8. It is terminated, but may hold NULs before *@text_len.
 */
char *text_decode(const void *bytes, size_t len, size_t *text_len);

/* Splits a decoded line in place. Returns the number of words, or -1 for more than @max. */
int text_split(char *line, char **words, int max);

#endif /* CONFIG_TEXT_H */
