// SPDX-License-Identifier: GPL-2.0
/* An IP packet with IGMP or MLD: what the parser accepts, the builder must write back. */
#include "fuzz.h"
#include "membership/wire.h"

static void check_records(const struct gmp_message *m, const u8 *end)
{
	struct records records = m->records;
	struct record record;

	while (records_next(&records, &record)) {
		must(record.sources.raw + record.sources.n * family_len(m->family) <= end);
		if (record.type >= RECORD_IS_INCLUDE && record.type <= RECORD_BLOCK)
			must(addr_is_multicast(&record.group));
	}
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	static u8 packet[UINT16_MAX];
	struct gmp_message message, again;
	enum gmp_verdict verdict = gmp_parse(data, size, &message);
	size_t len;

	/* A fuzzer seldom hits on a checksum, and the message is read whole all the same. */
	if (verdict != GMP_OK && verdict != GMP_BAD_CHECKSUM)
		return 0;
	check_records(&message, data + size);
	len = gmp_build(&message, packet, sizeof(packet));
	must(len && gmp_parse(packet, len, &again) == GMP_OK);
	must(again.kind == message.kind && again.level == message.level);
	must(addr_equal(&again.group, &message.group));
	must(again.records.left == message.records.left && again.sources.n == message.sources.n);
	return 0;
}
