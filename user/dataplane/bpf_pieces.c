// SPDX-License-Identifier: GPL-2.0
/*
 * One lost piece leaves all the others of its packet waiting, and a full map would stop every
 * packet from being joined. So while the map is crowded, pieces expire much sooner.
 */
#include <event2/event.h>

#include "dataplane/bpf_pieces.h"

#define SWEEP_MS 500
#define CROWDED_SWEEP_MS 20
#define CROWDED_LIFETIME_MS 50

struct sweep {
	int fd;
	u64 now, lifetime;
	u32 kept, expired;
};

static void expire_piece(const void *key, void *data)
{
	struct sweep *sweep = data;
	struct piece piece;

	if (bpf_map_lookup_elem(sweep->fd, key, &piece))
		return;
	if (piece.arrived / 1000000 + sweep->lifetime >= sweep->now)
		sweep->kept++;
	else if (!bpf_map_delete_elem(sweep->fd, key))
		sweep->expired++;
}

static void pieces_sweep(evutil_socket_t fd, short what, void *data)
{
	struct pieces *pieces = data;
	u64 lifetime = pieces->crowded ? CROWDED_LIFETIME_MS : MRH_PIECE_LIFETIME_MS;
	bool crowded = false;
	long next_ms;

	vec_for_each(instance, &pieces->loader->instances) {
		struct sweep sweep = { (*instance)->maps[MAP_PIECES], clock_ms(), lifetime };

		map_each(sweep.fd, expire_piece, &sweep);
		pieces->expired += sweep.expired;
		/* It stays crowded for as long as pieces keep coming to nothing. */
		crowded |= pieces->crowded ? sweep.kept || sweep.expired :
					     sweep.kept + sweep.expired > MAX_PIECES / 2;
	}
	pieces->crowded = crowded;
	next_ms = crowded ? CROWDED_SWEEP_MS : SWEEP_MS;
	evtimer_add(pieces->timer, &(struct timeval){ .tv_usec = next_ms * 1000 });
}

void pieces_open(struct pieces *pieces, const struct loader *loader)
{
	pieces->loader = loader;
	pieces->timer = evtimer_new(loader->dp->base, pieces_sweep, pieces);
	pieces_sweep(-1, 0, pieces);
}

void pieces_close(struct pieces *pieces)
{
	event_free(pieces->timer);
}
