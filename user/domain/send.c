// SPDX-License-Identifier: GPL-2.0
/* What every message has in common: its header, its tag, and how often it may be sent. */
#include "domain/domain.h"
#include "lib/reserved.h"

#define STATUSES_PER_HOLD 10
#define MIN_STATUSES_PER_HOLD 4
#define MS_PER_PEER 50 /* so that a node hears 20 statuses a second in a large domain */
#define MAX_STRETCHED_MS 60000

bool domain_rate_allows(struct domain *domain, u64 *state, u32 gap, u32 burst, u64 now)
{
	if (*state >= now + gap * burst) {
		domain->counters->domain_drop_rate++;
		return false;
	}
	*state = max(*state, now) + gap;
	return true;
}

u32 domain_least_interval(const struct domain *domain)
{
	return min(domain->peers.n * MS_PER_PEER, MAX_STRETCHED_MS);
}

u32 domain_interval(const struct domain *domain)
{
	return max(domain->hold * 1000u / STATUSES_PER_HOLD, domain_least_interval(domain));
}

size_t domain_seal(struct domain *domain, struct domain_message *m, const struct addr *source,
		   const struct addr *destination, u8 buf[DOMAIN_MAX_MESSAGE])
{
	struct envelope envelope = { *source, *destination, buf };
	u32 least_hold = (domain_interval(domain) * MIN_STATUSES_PER_HOLD + 999) / 1000;

	m->flags |= (domain->keys.n ? DOMAIN_F_TAGGED : 0) |
		    (domain->learning ? DOMAIN_F_LEARNING : 0) |
		    (domain->recovering ? DOMAIN_F_RECOVERING : 0) | domain->traits;
	m->node = domain->id;
	m->hold = max(domain->hold, least_hold);
	m->epoch = domain->epoch;
	m->counter = ++domain->counter;
	m->latest = domain->advert.latest;
	m->floor = domain->advert.floor;
	m->profile = domain->profile;
	envelope.len = domain_message_build(m, buf);
	if (!domain->keys.n)
		return envelope.len;
	key_tag(&domain->keys.at[0], &envelope, buf + envelope.len);
	return envelope.len + KEY_TAG_LEN;
}

bool domain_authentic(const struct domain *domain, const struct domain_message *m,
		      const struct envelope *envelope)
{
	if (m->flags & DOMAIN_F_TAGGED)
		return keyring_verifies(&domain->keys, envelope);
	return !domain->keys.n;
}

void domain_send(struct domain *domain, u32 audience, struct domain_message *m)
{
	struct addr group = reserved_group(audience);
	u8 buf[DOMAIN_MAX_MESSAGE];

	domain->ops->send(domain, audience, buf, domain_seal(domain, m, &domain->sid, &group, buf));
}

void domain_send_status(struct domain *domain, u32 audience, u8 flags)
{
	struct domain_message m = { .type = DOMAIN_STATUS, .flags = flags };

	domain_send(domain, audience, &m);
}
