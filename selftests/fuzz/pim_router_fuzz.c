// SPDX-License-Identifier: GPL-2.0
/*
 * PIM from a neighbor to a router that has a listener and is an RP. After a byte that picks the
 * family, each message follows a byte of length and one that says what else happens. The
 * simulation checks all that the router sends, and that it leaves no state behind.
 */
#include "fuzz.h"
#include "selftests/unit/pim_sim.h"

#define MAX_MESSAGES 8
#define STEP_LAN 0x01
#define STEP_DATA 0x02
#define STEP_WAIT_SHIFT 2 /* the rest is seconds */

static void tell(struct net_router *router, u8 lan, const u8 *data, size_t len)
{
	static struct pim_buffer buffer;

	if (len < PIM_HEADER_LEN)
		return;
	memcpy(buffer.data, data, len);
	buffer.len = len;
	net_tell(router, lan, NET_STRANGER, &buffer);
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	static const u8 hello[] = { 0x20, 0, 0, 0, 0, 1, 0, 2, 0xff, 0xff, 0,
				    19,	  0, 4, 0, 0, 0, 0, 0, 40,   0,	   0 };
	struct addr group, source;
	struct net_router *router;

	if (!size--)
		return 0;
	net_begin(*data++ & 1 ? AF_INET6 : AF_INET);
	group = net_group(1);
	router = net_router(1, 1 << 1 | 1 << 2, "rp RP(1,1)");
	tell(router, 1, hello, sizeof(hello));
	tell(router, 2, hello, sizeof(hello));
	net_listen(router, 2, &addr_any, &group, WANT_INCLUDE);
	for (int i = 0; size >= 2 && i < MAX_MESSAGES; i++) {
		size_t len = min(data[0], size - 2);
		u8 lan = 1 + (data[1] & STEP_LAN);

		source = net_addr(1, NET_HOST);
		if (data[1] & STEP_DATA)
			net_emit(lan, &source, &group);
		tell(router, lan, data + 2, len);
		net_run(10 + (data[1] >> STEP_WAIT_SHIFT) * 1000);
		data += 2 + len;
		size -= 2 + len;
	}
	net_end();
	return 0;
}
