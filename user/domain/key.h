/* SPDX-License-Identifier: GPL-2.0 */
/* The domain's shared key, and the tag that it puts on a message. */
#ifndef DOMAIN_KEY_H
#define DOMAIN_KEY_H

#include "lib/addr.h"
#include "lib/log.h"

#define KEY_TAG_LEN 16
#define KEY_MIN_FILE 16
#define KEY_MAX_FILE 4096
#define KEYRING_MAX 2

struct key {
	u8 bytes[32];
};

/* The first key signs; any is accepted, so that a domain can change keys one node at a time. */
struct keyring {
	u32 n;
	struct key at[KEYRING_MAX];
};

/* A UDP payload, and the addresses that it travels between. */
struct envelope {
	struct addr source, destination;
	const u8 *data;
	size_t len;
	u8 hop_limit;
};

void key_derive(struct key *key, const void *secret, size_t len);
int key_load(struct key *key, const char *file, struct error *err);

/* The tag covers both addresses and all of the data. */
void key_tag(const struct key *key, const struct envelope *envelope, u8 tag[KEY_TAG_LEN]);
/* Whether the data ends in the tag of what comes before, by one of the keys. */
bool keyring_verifies(const struct keyring *keys, const struct envelope *envelope);

#endif /* DOMAIN_KEY_H */
