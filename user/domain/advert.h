/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What this node wants from the domain: the sum of its ports' wants, one entry per (S,G) or (*,G),
 * and its claims. Each change gives its entry the next version, so all that changed since
 * some version is a range.
 */
#ifndef DOMAIN_ADVERT_H
#define DOMAIN_ADVERT_H

#include "domain/message.h"
#include "routes/flows.h"

#define ADVERT_MIN_WITHDRAWN 4096 /* remembered; more in proportion in a large table */

struct advert_slot {
	u64 version;
	struct advert_entry *entry; /* NULL once it has a later version */
};

struct advert {
	struct advert_entry *entries;
	VEC(struct advert_slot) log; /* by version */
	u32 live, withdrawn;
	u64 latest, floor;
};

/* Space for the records of one update. */
struct advert_page {
	u8 blocks[BLOCK_COUNT][DOMAIN_MAX_RECORDS];
};

/* Follows a change of @group's wants; the entries that lost their last must still be in @flows. */
void advert_review(struct advert *advert, const struct flows *flows, const struct addr *group);
void advert_claim(struct advert *advert, const struct mrh_flow_key *key, u32 rank);
/* Makes @m an update of as many of the changes after version @from as fit. */
void advert_fill(const struct advert *advert, u64 from, struct advert_page *page,
		 struct domain_message *m);
/* For a new epoch: forgets all but the claims. */
void advert_restart(struct advert *advert);
void advert_free(struct advert *advert);

#endif /* DOMAIN_ADVERT_H */
