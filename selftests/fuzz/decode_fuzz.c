// SPDX-License-Identifier: GPL-2.0
/* An Ethernet frame goes through `mrh decode`, to text. */
#include <pcap/dlt.h>

#include "cli/decode.h"
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	static const struct mrh_params params = { .type_bitstring = MRH_TYPE_BITSTRING,
						  .type_steering = MRH_TYPE_STEERING };
	json_t *packet = json_pack("{si ss}", "frame", 1, "time", "0");
	char *text;
	size_t len;
	FILE *out = xmemstream(&text, &len);

	decode_frame(packet, DLT_EN10MB, data, size, &params);
	decode_print(out, packet);
	fclose(out);
	for (size_t i = 0; i < len; i++)
		must(text[i] == '\n' || (text[i] >= ' ' && text[i] <= '~'));
	free(text);
	json_decref(packet);
	return 0;
}
