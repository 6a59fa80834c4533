// SPDX-License-Identifier: GPL-2.0
/*
 * The file is a header and the memos, in this machine's byte order, and is replaced whole. Its
 * times are those of CLOCK_MONOTONIC, so it holds for one boot only. An agent can do without it,
 * and ignores one that is in any way not what it expects.
 */
#include <fcntl.h>
#include <glob.h>
#include <libgen.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "lib/log.h"
#include "pim/store.h"

#define MAGIC "mrh-pim"
#define VERSION 1
#define MAX_AGE_SECONDS 65536 /* no memo holds longer */

struct header {
	char magic[sizeof(MAGIC)];
	u32 version, count;
	u64 namespace;
	char boot[PIM_BOOT_ID_LEN];
	u64 sum;
};

_Static_assert(sizeof(struct header) == 72 && sizeof(struct pim_memo) == 64,
	       "another layout needs another VERSION");

/* FNV-1a by words. It has to show damage only, since none but the agent's user can write here. */
static u64 sum_of(const struct pim_memos *memos)
{
	u64 sum = 0xcbf29ce484222325, word;

	for (size_t at = 0; at < memos->n * sizeof(*memos->at); at += sizeof(word)) {
		memcpy(&word, (const u8 *)memos->at + at, sizeof(word));
		sum = (sum ^ word) * 0x100000001b3;
		sum ^= sum >> 32;
	}
	return sum;
}

static struct header header_of(const struct pim_store *store, const struct pim_memos *memos)
{
	struct header header = { MAGIC, VERSION, memos->n, store->namespace, .sum = sum_of(memos) };

	memcpy(header.boot, store->boot, sizeof(header.boot));
	return header;
}

/* A namespace that is gone leaves its file behind. */
static void remove_expired(const char *folder)
{
	char pattern[sizeof(((struct pim_store *)0)->path)];
	glob_t found = {};
	struct stat status;

	snprintf(pattern, sizeof(pattern), "%s/pim-[0-9]*", folder);
	glob(pattern, GLOB_NOSORT, NULL, &found);
	for (size_t i = 0; i < found.gl_pathc; i++)
		if (!lstat(found.gl_pathv[i], &status) &&
		    status.st_mtime < time(NULL) - MAX_AGE_SECONDS)
			unlink(found.gl_pathv[i]);
	globfree(&found);
}

void pim_store_open(struct pim_store *store, const char *folder)
{
	FILE *boot = fopen("/proc/sys/kernel/random/boot_id", "re");
	int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	socklen_t len = sizeof(store->namespace);

	*store = (struct pim_store){};
	if (boot) {
		if (!fgets(store->boot, sizeof(store->boot), boot))
			memset(store->boot, 0, sizeof(store->boot));
		fclose(boot);
	}
	if (fd >= 0) {
		getsockopt(fd, SOL_SOCKET, SO_NETNS_COOKIE, &store->namespace, &len);
		close(fd);
	}
	snprintf(store->path, sizeof(store->path), "%s/pim-%llu", folder,
		 (unsigned long long)store->namespace);
	remove_expired(folder);
}

/* Returns what is wrong with the file, or NULL. */
static const char *file_read(const struct pim_store *store, int fd, struct pim_memos *memos)
{
	struct header found, expected;
	struct stat status;
	size_t size;

	if (fstat(fd, &status) || !S_ISREG(status.st_mode) || status.st_uid != geteuid() ||
	    status.st_mode & (S_IWGRP | S_IWOTH))
		return "it is no plain file that only this user can write";
	if (read(fd, &found, sizeof(found)) != sizeof(found) ||
	    memcmp(found.magic, MAGIC, sizeof(MAGIC)) != 0 || found.version != VERSION)
		return "its format is unknown";
	size = found.count * sizeof(*memos->at);
	if (found.count > PIM_MAX_MEMOS || (size_t)status.st_size != sizeof(found) + size)
		return "its length is wrong";
	*memos = (struct pim_memos){ xzalloc(size + 1), found.count, found.count };
	if (read(fd, memos->at, size) != (ssize_t)size)
		return "it cannot be read";
	expected = header_of(store, memos);
	if (found.sum != expected.sum)
		return "it is damaged";
	return memcmp(&found, &expected, sizeof(found)) ? "it is of another boot or namespace" :
							  NULL;
}

bool pim_store_read(const struct pim_store *store, struct pim_memos *memos)
{
	int fd = open(store->path, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
	const char *fault;

	if (fd < 0 && errno == ENOENT)
		return false;
	fault = fd < 0 ? strerror(errno) : file_read(store, fd, memos);
	if (fd >= 0)
		close(fd);
	if (!fault)
		return true;
	log_warn("ignoring %s: %s", store->path, fault);
	vec_free(memos);
	return false;
}

static int draft_open(const char *path)
{
	char folder[sizeof(((struct pim_store *)0)->path)];
	mode_t mask = umask(022);

	strscpy(folder, path, sizeof(folder));
	mkdir(dirname(folder), 0755);
	umask(mask);
	unlink(path);
	return open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
}

static int write_all(int fd, const void *data, size_t len)
{
	ssize_t written = len ? write(fd, data, len) : 0;

	if (written < 0)
		return errno;
	return (size_t)written == len ? 0 : ENOSPC;
}

/* Returns 0 or an errno. */
static int file_replace(const struct pim_store *store, const char *draft,
			const struct pim_memos *memos)
{
	struct header header = header_of(store, memos);
	int fd = draft_open(draft), error;

	if (fd < 0)
		return errno;
	error = write_all(fd, &header, sizeof(header)) ?:
			write_all(fd, memos->at, memos->n * sizeof(*memos->at));
	close(fd);
	if (!error && rename(draft, store->path))
		error = errno;
	if (error)
		unlink(draft);
	return error;
}

void pim_store_write(struct pim_store *store, const struct pim_memos *memos)
{
	char draft[sizeof(store->path) + 4];
	int error;

	snprintf(draft, sizeof(draft), "%s.new", store->path);
	error = file_replace(store, draft, memos);
	if (error && error != store->error)
		log_warn("%s: %s; PIM Joins will not outlast this agent", store->path,
			 strerror(error));
	/* An outdated file would keep the next agent from asking the data plane. */
	if (error)
		pim_store_remove(store);
	store->error = error;
}

void pim_store_remove(const struct pim_store *store)
{
	unlink(store->path);
}
