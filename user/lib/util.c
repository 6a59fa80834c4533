// SPDX-License-Identifier: GPL-2.0
#include <stdio.h>
#include <time.h>

#include "lib/log.h"
#include "lib/util.h"

static void *must_have(void *memory)
{
	if (!memory) {
		log_error("out of memory");
		exit(1);
	}
	return memory;
}

void *xzalloc(size_t size)
{
	return must_have(calloc(1, size ?: 1));
}

void *xrealloc(void *old, size_t size)
{
	return must_have(realloc(old, size ?: 1));
}

void *xmemdup(const void *from, size_t size)
{
	void *to = xzalloc(size);

	return size ? memcpy(to, from, size) : to;
}

FILE *xmemstream(char **text, size_t *len)
{
	return must_have(open_memstream(text, len));
}

char *words_join(int argc, char *const *argv)
{
	char *text = NULL;
	size_t len;
	FILE *out = xmemstream(&text, &len);

	for (int i = 0; i < argc; i++)
		fprintf(out, "%s%s", i ? " " : "", argv[i]);
	fclose(out);
	return must_have(text);
}

int words_match(const char *name, int argc, char *const *argv)
{
	for (int i = 0; i < argc; i++) {
		size_t len = strcspn(name, " ");

		if (strlen(argv[i]) != len || strncasecmp(argv[i], name, len) != 0)
			break;
		if (!name[len])
			return i + 1;
		name += len + 1;
	}
	return 0;
}

void strscpy(char *to, const char *from, size_t size)
{
	snprintf(to, size, "%s", from);
}

long sysctl_get(const char *name)
{
	char path[128], text[32];
	FILE *file;
	bool known;

	snprintf(path, sizeof(path), "/proc/sys/%s", name);
	file = fopen(path, "re");
	known = file && fgets(text, sizeof(text), file);
	if (file)
		fclose(file);
	return known ? strtol(text, NULL, 10) : -1;
}

u64 clock_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (u64)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

void *vec_grow(void *at, u32 n, u32 *room, size_t size)
{
	if (n == *room) {
		*room = n ? n * 2 : 1;
		at = xrealloc(at, *room * size);
	}
	memset((char *)at + n * size, 0, size);
	return at;
}
