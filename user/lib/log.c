// SPDX-License-Identifier: GPL-2.0
#include <stdarg.h>
#include <stdio.h>

#include "lib/log.h"

bool log_verbose;

/* The length of the printable UTF-8 character at @s, or 0 (RFC 3629 4). */
static size_t printable_len(const u8 *s)
{
	size_t len = s[0] < 0xe0 ? 2 : s[0] < 0xf0 ? 3 : 4;
	u8 low = s[0] == 0xc2 || s[0] == 0xe0 ? 0xa0 : s[0] == 0xf0 ? 0x90 : 0x80;
	u8 high = s[0] == 0xed ? 0x9f : s[0] == 0xf4 ? 0x8f : 0xbf;

	if (s[0] < 0x80)
		return s[0] >= ' ' && s[0] != 0x7f;
	if (s[0] < 0xc2 || s[0] > 0xf4 || s[1] < low || s[1] > high)
		return 0;
	for (size_t i = 2; i < len; i++)
		if ((s[i] & 0xc0) != 0x80)
			return 0;
	return len;
}

char *text_clean(char *text)
{
	for (char *s = text; *s;) {
		size_t len = printable_len((u8 *)s);

		if (len)
			s += len;
		else
			*s++ = '?';
	}
	return text;
}

void log_line(int level, const char *format, ...)
{
	char line[1024];
	va_list args;

	if (level == LOG_DEBUG && !log_verbose)
		return;
	va_start(args, format);
	vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	/* The journal takes a line's level from this prefix. */
	if (getenv("JOURNAL_STREAM") && getenv("NOTIFY_SOCKET"))
		fprintf(stderr, "<%d>%s\n", level, text_clean(line));
	else
		fprintf(stderr, "%s\n", text_clean(line));
}

void error_format(struct error *err, const char *format, ...)
{
	char text[sizeof(err->text)];
	va_list args;

	/* By way of a copy, so that a caller may add to err->text. */
	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	snprintf(err->text, sizeof(err->text), "%s", text_clean(text));
}
