// SPDX-License-Identifier: GPL-2.0
/* `mrh decode FILE`: reading the capture. */
#include <pcap/pcap.h>

#include "cli/cli.h"
#include "cli/decode.h"

#define DECODE_USAGE "[--types BITSTRING,STEERING] FILE"

static bool types_parse(const char *text, struct mrh_params *params)
{
	unsigned long bitstring, steering;
	char *end;

	bitstring = strtoul(text, &end, 10);
	if (end == text || *end != ',')
		return false;
	text = end + 1;
	steering = strtoul(text, &end, 10);
	params->type_bitstring = bitstring;
	params->type_steering = steering;
	return end != text && !*end && bitstring != steering && max(bitstring, steering) <= 255;
}

static void packet_show(u64 number, int link, const struct pcap_pkthdr *header, const u8 *frame,
			const struct mrh_params *params)
{
	json_t *packet = json_object();

	put_number(packet, "frame", number);
	/* As text, since a double cannot hold the nanoseconds. */
	put(packet, "time",
	    json_sprintf("%lld.%09ld", (long long)header->ts.tv_sec, (long)header->ts.tv_usec));
	put_number(packet, "length", header->len);
	if (header->caplen < header->len)
		put_number(packet, "captured", header->caplen);
	decode_frame(packet, link, frame, header->caplen, params);
	if (cli_json) {
		json_dumpf(packet, stdout, 0);
		putchar('\n');
	} else {
		decode_print(stdout, packet);
	}
	json_decref(packet);
}

static int capture_show(pcap_t *pcap, const char *file, const struct mrh_params *params)
{
	int link = pcap_datalink(pcap), status;
	struct pcap_pkthdr *header;
	const u8 *frame;
	u64 number = 0;

	if (!decode_knows_link(link)) {
		log_error("%s: cannot read the link type %s; capture with -i any instead", file,
			  pcap_datalink_val_to_description_or_dlt(link));
		return 1;
	}
	while ((status = pcap_next_ex(pcap, &header, &frame)) == 1 && !ferror(stdout))
		packet_show(++number, link, header, frame, params);
	if (fflush(stdout) || ferror(stdout)) {
		log_error("cannot write the output");
		return 1;
	}
	if (status == PCAP_ERROR_BREAK)
		return 0;
	log_error("%s: after packet %llu: %s", file, (unsigned long long)number, pcap_geterr(pcap));
	return 1;
}

static int decode_run(int argc, char **argv)
{
	struct mrh_params params = { .type_bitstring = MRH_TYPE_BITSTRING,
				     .type_steering = MRH_TYPE_STEERING };
	char reason[PCAP_ERRBUF_SIZE];
	const char *file;
	FILE *stream;
	pcap_t *pcap;
	int status;

	if (argc != 1 &&
	    (argc != 3 || strcmp(argv[0], "--types") != 0 || !types_parse(argv[1], &params))) {
		log_error("usage: mrh [-j] decode " DECODE_USAGE);
		return EXIT_USAGE;
	}
	file = argv[argc - 1];
	stream = strcmp(file, "-") != 0 ? fopen(file, "re") : stdin;
	if (!stream) {
		log_error("%s: %s", file, strerror(errno));
		return 1;
	}
	/* Behind a live capture, each packet should show as it comes. */
	if (stream == stdin)
		setlinebuf(stdout);
	pcap = pcap_fopen_offline_with_tstamp_precision(stream, PCAP_TSTAMP_PRECISION_NANO, reason);
	if (!pcap) {
		log_error("%s: not a pcap or pcapng file: %s", file, reason);
		fclose(stream);
		return 1;
	}
	status = capture_show(pcap, file, &params);
	pcap_close(pcap);
	return status;
}

static const struct verb decode = {
	.name = "decode",
	.usage = DECODE_USAGE,
	.help = "print the MRH, PIM, IGMP and MLD in a capture",
	.run = decode_run,
};
REGISTER(verb, decode);
