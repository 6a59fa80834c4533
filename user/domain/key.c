// SPDX-License-Identifier: GPL-2.0
#include <ctype.h>
#include <fcntl.h>
#include <sodium.h>
#include <sys/stat.h>
#include <unistd.h>

#include "domain/key.h"

void key_derive(struct key *key, const void *secret, size_t len)
{
	static const u8 label[] = "mrh domain key 1";

	crypto_generichash(key->bytes, sizeof(key->bytes), secret, len, label, sizeof(label) - 1);
}

/* Returns the length, or -1 with @err set. */
static ssize_t read_secret(const char *file, u8 *secret, size_t room, struct error *err)
{
	/* A FIFO would block the agent in open(). */
	int fd = open(file, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	struct stat status;
	ssize_t len;

	if (fd < 0)
		return error_set(err, "%s: %m", file);
	if (fstat(fd, &status) || !S_ISREG(status.st_mode)) {
		close(fd);
		return error_set(err, "%s is no regular file", file);
	}
	len = read(fd, secret, room);
	if (len < 0)
		error_format(err, "%s: %m", file);
	else if (status.st_mode & S_IRWXO)
		log_warn("%s: any user may read or change this key; chmod 600 it", file);
	close(fd);
	return len;
}

int key_load(struct key *key, const char *file, struct error *err)
{
	u8 secret[KEY_MAX_FILE + 1];
	ssize_t len = read_secret(file, secret, sizeof(secret), err);
	bool fits = len <= KEY_MAX_FILE;

	if (len < 0)
		return -1;
	/* An editor's line ending must not make two nodes disagree. */
	while (len && isspace(secret[len - 1]))
		len--;
	key_derive(key, secret, len);
	sodium_memzero(secret, sizeof(secret));
	if (!fits || len < KEY_MIN_FILE)
		return error_set(
			err,
			"%s: a key has %d to %d bytes; make one with: head -c 32 /dev/urandom | base64",
			file, KEY_MIN_FILE, KEY_MAX_FILE);
	return 0;
}

void key_tag(const struct key *key, const struct envelope *envelope, u8 tag[KEY_TAG_LEN])
{
	crypto_generichash_state state;

	crypto_generichash_init(&state, key->bytes, sizeof(key->bytes), KEY_TAG_LEN);
	crypto_generichash_update(&state, envelope->source.bytes, sizeof(struct addr));
	crypto_generichash_update(&state, envelope->destination.bytes, sizeof(struct addr));
	crypto_generichash_update(&state, envelope->data, envelope->len);
	crypto_generichash_final(&state, tag, KEY_TAG_LEN);
}

bool keyring_verifies(const struct keyring *keys, const struct envelope *envelope)
{
	struct envelope covered = *envelope;
	u8 tag[KEY_TAG_LEN];

	if (covered.len < KEY_TAG_LEN)
		return false;
	covered.len -= KEY_TAG_LEN;
	for (u32 i = 0; i < keys->n; i++) {
		key_tag(&keys->at[i], &covered, tag);
		if (!sodium_memcmp(tag, covered.data + covered.len, KEY_TAG_LEN))
			return true;
	}
	return false;
}
