// SPDX-License-Identifier: GPL-2.0
/*
 * Advertisements to a node on a shared LAN. Each follows a byte of length and one of tenths of a
 * second to wait, and comes both as a packet and as the body of one. Once all is quiet, the node
 * must forward again.
 */
#include "fuzz.h"
#include "membership/election.h"

#define LONGEST_HOLD_MS (4 * UINT8_MAX * 1000)

static void send_packet(struct election *election, const struct addr *to, const void *packet,
			size_t len)
{
	struct gmp_message envelope;

	must(gmp_unwrap(packet, &len, &envelope));
}

static bool is_node(struct election *election, u16 node, u32 tag)
{
	return node && node < 100;
}

static void standby_changed(struct election *election)
{
}

static void peer_gone(struct election *election, const struct candidate *peer, u64 now)
{
	must(is_node(election, peer->node, peer->tag));
}

/* The place of the checksum chooses the sender. */
static void input_body(struct election *election, const u8 *data, size_t len, u64 now)
{
	struct gmp_message envelope = { .family = AF_INET };
	u8 body[UINT8_MAX], packet[GMP_MAX_ENVELOPE + sizeof(body)];

	if (len < 4)
		return;
	memcpy(body, data, len);
	body[2] = body[3] = 0;
	addr_set_v4(&envelope.source, htonl((u32)data[2] << 24 | data[3]));
	addr_parse("224.0.0.106", &envelope.destination);
	election_input(election, packet, gmp_wrap(&envelope, body, len, packet), now);
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	static const struct election_ops ops = { send_packet, is_node, standby_changed, peer_gone };
	static const struct election_params params = { true, 4, 125, 2 };
	struct candidate self = { .node = 5, .ifindex = 1, .connected = true, .ready = true };
	struct timers timers = {};
	struct election election = { &ops, &timers };
	u64 now = 1000;

	addr_parse("10.0.0.5", &self.addr4);
	addr_parse("fe80::5", &self.addr6);
	election_configure(&election, &params, &self, now);
	election_start(&election, now);
	while (size >= 2) {
		size_t len = min(data[0], size - 2);

		now += data[1] * 100;
		timers_advance(&timers, now);
		election_input(&election, data + 2, len, now);
		input_body(&election, data + 2, len, now);
		must(election.n_peers <= ELECTION_MAX_PEERS);
		must(election.standby == (election_winner(&election) != &election.self));
		data += 2 + len;
		size -= 2 + len;
	}
	timers_advance(&timers, now + LONGEST_HOLD_MS);
	must(!election.standby && !election.n_peers);
	election_stop(&election, true);
	must(timers_next(&timers) == TIMER_NEVER);
	timers_free(&timers);
	return 0;
}
