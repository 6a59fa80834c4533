// SPDX-License-Identifier: GPL-2.0
/*
 * IGMP or MLD to a proxy. Each packet follows a byte of length and one of tenths of a second to
 * wait, which also chooses a new filter for the packet's group. All that it sends must be sound.
 */
#include "fuzz.h"
#include "membership/proxy.h"

#define MTU 1280
#define MAX_SOURCES 4

static void send_report(struct proxy *proxy, const struct gmp_message *report)
{
	u8 packet[MTU];
	size_t len = gmp_build(report, packet, sizeof(packet));
	struct gmp_message again;

	must(len && gmp_parse(packet, len, &again) == GMP_OK && again.kind != GMP_QUERY);
}

static void count(struct proxy *proxy, enum gmp_counter counter, const struct addr *sender)
{
}

static u32 halfway(u32 bound)
{
	return bound / 2;
}

static void set_filter(struct proxy *proxy, const struct addr *group, u8 choice, u64 now)
{
	struct addr sources[MAX_SOURCES];
	u32 n = 0;

	if (!addr_is_multicast(group) || addr_family(group) != proxy->family)
		return;
	for (u32 i = 0; i < MAX_SOURCES; i++) {
		addr_parse(proxy->family == AF_INET ? "192.0.2.4" : "fe80::4", &sources[n]);
		sources[n].bytes[15] += i;
		n += choice >> (i + 1) & 1;
	}
	proxy_set_filter(proxy, group, choice & 1, sources, n, now);
}

/* Also with its checksums put right, which a fuzzer would seldom hit on. */
static void input(struct proxy *proxy, const u8 *data, size_t len, u8 choice, u64 now)
{
	struct gmp_message message;
	enum gmp_verdict verdict = gmp_parse(data, len, &message);
	u8 packet[MTU];

	proxy_input(proxy, data, len, now);
	if (verdict != GMP_OK && verdict != GMP_BAD_CHECKSUM)
		return;
	set_filter(proxy, &message.group, choice, now);
	proxy_input(proxy, packet, gmp_build(&message, packet, sizeof(packet)), now);
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	static const struct proxy_ops ops = { send_report, count, halfway };
	static const struct proxy_params params = { GMP_CURRENT, true, 2, 125000, MTU };
	struct timers timers = {};
	struct proxy proxy = { size > 2 && data[2] >> 4 == 4 ? AF_INET : AF_INET6, &ops, &timers };
	u64 now = 1000;

	proxy_configure(&proxy, &params, &addr_any, now);
	proxy_start(&proxy, now);
	while (size >= 2) {
		size_t len = min(data[0], size - 2);

		now += data[1] * 100;
		timers_advance(&timers, now);
		input(&proxy, data + 2, len, data[1], now);
		must(proxy.n_asked <= PROXY_MAX_ASKED);
		data += 2 + len;
		size -= 2 + len;
	}
	proxy_free(&proxy, true, now);
	must(!proxy.groups && !proxy.n_asked && timers_next(&timers) == TIMER_NEVER);
	timers_free(&timers);
	return 0;
}
