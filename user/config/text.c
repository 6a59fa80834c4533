// SPDX-License-Identifier: GPL-2.0
#include <ctype.h>

#include "config/text.h"

struct reader {
	const u8 *at, *end;
	u32 unit; /* bytes per code unit */
	bool big_endian;
};

static bool starts_with(const struct reader *r, const char *mark, size_t len)
{
	return (size_t)(r->end - r->at) >= len && !memcmp(r->at, mark, len);
}

/* Without a byte-order mark, UTF-16 shows in the first character, which is ASCII. */
static void reader_detect(struct reader *r)
{
	r->unit = 1;
	if (starts_with(r, "\xff\xfe\0\0", 4) || starts_with(r, "\0\0\xfe\xff", 4))
		r->unit = 4;
	else if (starts_with(r, "\xff\xfe", 2) || starts_with(r, "\xfe\xff", 2))
		r->unit = 2;
	else if (r->end - r->at >= 2 && !r->at[0] != !r->at[1])
		r->unit = 2;
	r->big_endian = r->unit > 1 && (!r->at[0] || r->at[0] == 0xfe);
}

/* Half a code unit at the end reads as NUL, which the parser refuses. */
static u32 read_unit(struct reader *r)
{
	u32 value = 0;

	if (r->end - r->at < r->unit) {
		r->at = r->end;
		return 0;
	}
	for (u32 i = 0; i < r->unit; i++)
		value |= (u32)*r->at++ << 8 * (r->big_endian ? r->unit - 1 - i : i);
	return value;
}

static u32 read_wide(struct reader *r)
{
	u32 c = read_unit(r), low;
	struct reader ahead = *r;

	if (c >> 10 != 0xd800 >> 10)
		return c <= 0x10ffff ? c : '?';
	low = read_unit(&ahead);
	if (low >> 10 != 0xdc00 >> 10)
		return '?';
	*r = ahead;
	return 0x10000 + ((c & 0x3ff) << 10 | (low & 0x3ff));
}

/* A byte that starts no UTF-8 sequence is Latin-1. */
static u32 read_narrow(struct reader *r)
{
	u32 first = *r->at++, more, c;

	if (first < 0xc2 || first > 0xf4)
		return first;
	more = first < 0xe0 ? 1 : first < 0xf0 ? 2 : 3;
	c = first & 0x3f >> more;
	for (u32 i = 0; i < more; i++) {
		if (r->at + i == r->end || (r->at[i] & 0xc0) != 0x80)
			return first;
		c = c << 6 | (r->at[i] & 0x3f);
	}
	if (c < 0x80)
		return first;
	r->at += more;
	return c;
}

static char *write_utf8(char *out, u32 c)
{
	int more = c < 0x80 ? 0 : c < 0x800 ? 1 : c < 0x10000 ? 2 : 3;

	*out++ = more ? 0xff80 >> more | c >> 6 * more : c;
	while (more--)
		*out++ = 0x80 | (c >> 6 * more & 0x3f);
	return out;
}

/* Byte-order marks and zero-width characters, and the Ctrl-Z that ends a DOS file. */
static bool is_invisible(u32 c)
{
	return c == 0xfeff || (c >= 0x200b && c <= 0x200f) || c == 0x2060 || c == 0x1a;
}

/* What word processors and web pages make of blanks and hyphens. */
static u32 plain(u32 c)
{
	if (c == '\t' || c == '\v' || c == '\f' || c == 0xa0 || (c >= 0x2000 && c <= 0x200a) ||
	    c == 0x202f || c == 0x3000)
		return ' ';
	if ((c >= 0x2010 && c <= 0x2013) || c == 0x2212)
		return '-';
	return c == '\r' ? '\n' : c;
}

char *text_decode(const void *bytes, size_t len, size_t *text_len)
{
	struct reader r = { bytes, (const u8 *)bytes + len };
	char *text = xzalloc(2 * len + 1), *out = text;
	u32 previous = 0;

	reader_detect(&r);
	while (r.at < r.end) {
		u32 c = r.unit > 1 ? read_wide(&r) : read_narrow(&r);

		if (!is_invisible(c) && !(c == '\n' && previous == '\r'))
			out = write_utf8(out, plain(c));
		previous = c;
	}
	*text_len = out - text;
	return text;
}

/* Whether a blank between @end, where a word that began at @word ends, and @next is in a list. */
static bool continues_list(const char *word, const char *end, const char *next)
{
	if (strchr(",(", end[-1]) || strchr(",()", *next))
		return true;
	return isdigit((u8)*word) &&
	       ((isdigit((u8)end[-1]) && *next == '-') || (end[-1] == '-' && isdigit((u8)*next)));
}

int text_split(char *line, char **words, int max)
{
	char *in = line, *out = line;
	int n = 0;

	line[strcspn(line, "#")] = '\0';
	while (*(in += strspn(in, " "))) {
		size_t len = strcspn(in, " ");

		if (!n || !continues_list(words[n - 1], out, in)) {
			if (n == max)
				return -1;
			if (n)
				*out++ = '\0';
			words[n++] = out;
		}
		memmove(out, in, len);
		out += len;
		in += len;
	}
	*out = '\0';
	return n;
}
