// SPDX-License-Identifier: GPL-2.0
/*
 * Messages from node 2 to node 1 of a running domain without a key, each a byte of length and that
 * many bytes. They get node 2's epoch, or none would be taken for more than a stranger's.
 */
#include <endian.h>

#include "fuzz.h"
#include "lib/reserved.h"
#include "selftests/unit/domain_sim.h"

#define EPOCH_OFFSET 8
#define MAX_MESSAGES 8

/* What the parser accepts, the builder must write back. */
static void round_trip(const u8 *data, size_t len)
{
	struct domain_message message, again;
	u8 built[DOMAIN_MAX_MESSAGE];
	u8 *exact = xmemdup(data, len);

	if (domain_message_parse(&message, exact, len)) {
		message.flags &= ~DOMAIN_F_TAGGED;
		must(domain_message_parse(&again, built, domain_message_build(&message, built)));
		must(again.type == message.type && again.counter == message.counter);
	}
	free(exact);
}

static void deliver(const u8 *data, size_t len)
{
	struct sim_packet packet = { .from = 2, .to = 1, .len = len };
	u64 epoch = htobe64(sim.nodes[2].domain.epoch);

	memcpy(packet.data, data, len);
	memcpy(packet.data + EPOCH_OFFSET, &epoch, sizeof(epoch));
	packet.source = sim_sid(2);
	packet.destination = reserved_group(AUDIENCE_ALL);
	sim_deliver(&packet);
	packet.source = sim_link_local(2);
	packet.destination = hello_group();
	sim_deliver(&packet);
}

/* With $FUZZ_PRINT_SEEDS, prints in hex what real nodes would go on to say, and exits. */
int LLVMFuzzerInitialize(int *argc, char ***argv)
{
	if (!getenv("FUZZ_PRINT_SEEDS"))
		return 0;
	sim_begin(2, 1, NULL);
	sim_run(100);
	sim.recording = true;
	for (u32 i = 0; i < 6; i++) {
		sim_want(2, 1, i / 2, i % 2, i < 4 ? WANT_INCLUDE : WANT_EXCLUDE);
		sim_run(100);
	}
	sim_stop(1, true);
	sim_start(1);
	sim_run(20000);
	vec_for_each(packet, &sim.recorded) {
		for (size_t i = 0; i < packet->len; i++)
			printf("%02x", packet->data[i]);
		putchar('\n');
	}
	sim_end(NULL);
	exit(0);
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	sim_begin(2, 1, NULL);
	sim_run(100);
	for (int i = 0; size && i < MAX_MESSAGES; i++) {
		size_t len = min(data[0], size - 1);

		round_trip(data + 1, len);
		deliver(data + 1, len);
		sim_run(10);
		data += 1 + len;
		size -= 1 + len;
	}
	sim_run(2000);
	sim_end(NULL);
	return 0;
}
