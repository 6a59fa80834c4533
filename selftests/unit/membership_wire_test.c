// SPDX-License-Identifier: GPL-2.0
/* IGMP and MLD on the wire: against tshark, on public captures and on what we write ourselves. */
#include <glob.h>
#include <limits.h>
#include <pcap/pcap.h>
#include <unistd.h>

#include "membership_sim.h"

/* Of a pair, one is always empty; describe() writes the others in this order. */
#define TSHARK                                                                                \
	"tshark -n -r \"$CAPTURE\" -Y 'igmp || icmpv6.type in {130..132, 143}' -T fields "    \
	"-e frame.number -e igmp.version -e igmp.type -e icmpv6.type "                        \
	"-e igmp.checksum.status -e icmpv6.checksum.status -e igmp.max_resp "                 \
	"-e icmpv6.mld.maximum_response_delay -e icmpv6.mld.maximum_response_code "           \
	"-e igmp.s -e icmpv6.mld.flag.s -e igmp.qrv -e icmpv6.mld.flag.qrv "                  \
	"-e igmp.qqic -e icmpv6.mld.qqi -e igmp.record_type -e icmpv6.mldr.mar.record_type "  \
	"-e igmp.maddr -e icmpv6.mld.multicast_address -e icmpv6.mldr.mar.multicast_address " \
	"-e igmp.saddr -e icmpv6.mld.source_address -e icmpv6.mldr.mar.source_address "       \
	"-e _ws.malformed 2>/dev/null | tr -s '\\t,' ' ' | "                                  \
	"sed 's/ .*malformed/ truncated/; s/ $//'"

static void describe_sources(const struct source_list *sources, FILE *out)
{
	for (u32 i = 0; i < sources->n; i++) {
		struct addr source = source_list_at(sources, i);

		fprintf(out, " %s", addr_str(&source));
	}
}

static void describe_records(const struct gmp_message *m, FILE *out)
{
	struct record record;

	for (struct records all = m->records; records_next(&all, &record);)
		fprintf(out, " %u", record.type);
	for (struct records all = m->records; records_next(&all, &record);)
		fprintf(out, " %s", addr_str(&record.group));
	for (struct records all = m->records; records_next(&all, &record);)
		describe_sources(&record.sources, out);
}

static void describe(const struct gmp_message *m, bool checksum_ok, FILE *out)
{
	static const u8 types[2][3][GMP_CURRENT + 1] = {
		{ { 0, 0x11, 0x11, 0x11 }, { 0, 0x12, 0x16, 0x22 }, { 0, 0, 0x17 } },
		{ { 0, 0, 130, 130 }, { 0, 0, 131, 143 }, { 0, 0, 132 } },
	};
	bool v4 = m->family == AF_INET;
	u8 type = types[!v4][m->kind][m->level];

	if (v4)
		fprintf(out, " %d 0x%x %d", gmp_version(m->family, m->level), type, checksum_ok);
	else
		fprintf(out, " %d %d", type, checksum_ok);
	if (m->kind == GMP_REPORT && m->level == GMP_CURRENT) {
		describe_records(m, out);
		return;
	}
	if (m->level != GMP_NO_LEAVE)
		fprintf(out, " %u", m->max_response_ms / (v4 ? 100 : 1));
	if (m->level == GMP_CURRENT)
		fprintf(out, " %d %d %u", m->suppress, m->robustness, m->interval_s);
	fprintf(out, " %s", v4 && addr_is_any(&m->group) ? "0.0.0.0" : addr_str(&m->group));
	describe_sources(&m->sources, out);
}

/* Returns how many messages the file has. */
static u32 compare_with_tshark(const char *path)
{
	char error[PCAP_ERRBUF_SIZE], ours[4096], theirs[4096];
	pcap_t *capture = pcap_open_offline(path, error);
	struct pcap_pkthdr *header;
	const u_char *frame;
	FILE *tshark;
	u32 count = 0;

	assert_non_null(capture);
	setenv("CAPTURE", path, 1);
	tshark = popen(TSHARK, "r");
	for (u32 number = 1; pcap_next_ex(capture, &header, &frame) == 1; number++) {
		u32 link = pcap_datalink(capture) == DLT_EN10MB ? 14 : 0;
		struct gmp_message m;
		enum gmp_verdict verdict = gmp_parse(frame + link, header->caplen - link, &m);
		FILE *out;

		if (verdict == GMP_OTHER)
			continue;
		out = fmemopen(ours, sizeof(ours), "w");
		fprintf(out, "%u", number);
		if (verdict == GMP_OK || verdict == GMP_BAD_CHECKSUM)
			describe(&m, verdict == GMP_OK, out);
		else
			fprintf(out, " %s", gmp_verdict_name(verdict));
		fputc('\n', out);
		fclose(out);
		assert_non_null(fgets(theirs, sizeof(theirs), tshark));
		assert_string_equal(ours, theirs);
		count++;
	}
	assert_null(fgets(theirs, sizeof(theirs), tshark));
	pclose(tshark);
	pcap_close(capture);
	return count;
}

static void the_public_captures_read_as_in_tshark(void **state)
{
	char pattern[PATH_MAX];
	u32 count = 0;
	glob_t found;

	snprintf(pattern, sizeof(pattern), "%s/captures/*{IGMP,igmp,mld,icmpv6,home}*.pcap",
		 getenv("MRH_SHARED") ?: "../shared");
	if (glob(pattern, GLOB_BRACE, NULL, &found)) {
		print_message("# there are no captures in ../shared\n");
		skip();
	}
	for (size_t i = 0; i < found.gl_pathc; i++)
		count += compare_with_tshark(found.gl_pathv[i]);
	globfree(&found);
	assert_int_equal(count, 80);
}

static struct gmp_message random_report(void)
{
	static u8 buf[600];
	struct gmp_message m = lan_older(1, GMP_REPORT, GMP_CURRENT, 0);
	struct record_writer w = { .buf = buf, .room = 20 + lan_random(sizeof(buf) - 20) };

	for (u32 i = 1 + lan_random(6); i--;) {
		struct addr group = lan_group(lan_random(9999));
		struct addr sources[] = { lan_source(lan_random(99)), lan_source(i),
					  lan_source(7) };

		record_put(&w, 1 + lan_random(6), &group, sources, lan_random(4));
	}
	assert_int_equal(records_open(&m.records, lan.family, buf, w.len, w.count), w.len);
	return m;
}

static struct gmp_message random_message(void)
{
	enum gmp_level older = lan.family == AF_INET ? 1 + lan_random(2) : GMP_NO_SOURCES;
	u32 group = lan_random(3);
	struct gmp_message m;

	switch (lan_random(5)) {
	case 0:
		return lan_older(1, GMP_REPORT, older, 1 + group);
	case 1:
		return lan_older(1, GMP_LEAVE, GMP_NO_SOURCES, 1 + group);
	case 2:
		return random_report();
	}
	m = lan_query(1, group, group ? lan_random(ANY_SOURCE) : 0);
	if (!group && lan_random(2))
		m.level = older;
	m.max_response_ms = 100 << lan_random(15);
	m.interval_s = 1 + lan_random(127); /* tshark does not expand IGMP's larger codes */
	m.robustness = lan_random(8);
	m.suppress = lan_random(2);
	return m;
}

static void what_we_write_reads_as_in_tshark(void **state)
{
	char path[] = "/tmp/mrh-membership-XXXXXX";
	pcap_t *dead = pcap_open_dead(DLT_RAW, UINT16_MAX);
	pcap_dumper_t *file = pcap_dump_fopen(dead, fdopen(mkstemp(path), "w"));
	u8 packet[ROUTER_MAX_PACKET];

	for (int i = 0; i < 600; i++) {
		struct pcap_pkthdr header = {};
		struct gmp_message m;

		lan.family = i % 2 ? AF_INET : AF_INET6;
		m = random_message();
		header.len = header.caplen = gmp_build(&m, packet, sizeof(packet));
		packet[gmp_report_overhead(lan.family) - 6] ^= i % 7 ? 0 : 0x10; /* the checksum */
		pcap_dump((u_char *)file, &header, packet);
	}
	pcap_dump_close(file);
	pcap_close(dead);
	assert_int_equal(compare_with_tshark(path), 600);
	unlink(path);
}

static void times_round_down_by_a_sixteenth_at_most(void **state)
{
	u8 packet[100];

	for (u32 value = 1; value <= 31744; value++) {
		struct gmp_message m = lan_query(1, 0, 0);

		m.interval_s = value;
		m.max_response_ms = value * 100;
		assert_int_equal(gmp_parse(packet, gmp_build(&m, packet, sizeof(packet)), &m),
				 GMP_OK);
		assert_in_range(m.interval_s, value < 128 ? value : value - value / 16, value);
		assert_in_range(m.max_response_ms, (value - value / 16) * 100, value * 100);
	}
}

/* Each lies alone on the heap, where the sanitizer sees a read past its end. */
static void damaged_packets_are_read_within_their_bounds(void **state)
{
	FILE *out = fopen("/dev/null", "w");
	u32 verdicts[GMP_BAD_ADDRESS + 1] = {};

	for (int i = 0; i < 20000; i++) {
		struct gmp_message m = random_message();
		u8 packet[ROUTER_MAX_PACKET], *alone;
		size_t len = gmp_build(&m, packet, sizeof(packet));
		enum gmp_verdict verdict;

		for (u32 n = lan_random(4); n--;)
			packet[lan_random(len)] = lan_random(2) ? lan_random(256) : lan_random(4);
		len = lan_random(4) ? len : lan_random(len);
		alone = xmemdup(packet, len);
		verdict = gmp_parse(alone, len, &m);
		if (verdict == GMP_OK || verdict == GMP_BAD_CHECKSUM)
			describe(&m, true, out);
		verdicts[verdict]++;
		free(alone);
	}
	fclose(out);
	for (size_t i = 0; i < ARRAY_SIZE(verdicts); i++)
		assert_true(verdicts[i] > 100);
}

static void auxiliary_data_is_skipped(void **state)
{
	static const u8 bytes[] = { 4, 1, 0, 0, 239, 0,	  0, 1, 9, 9, 9,
				    9, 3, 0, 0, 0,   239, 0, 0, 2, 0 };
	struct records records;
	struct record record;

	assert_int_equal(records_open(&records, AF_INET, bytes, sizeof(bytes), 3), -EMSGSIZE);
	assert_false(records_next(&records, &record));
	assert_int_equal(records_open(&records, AF_INET, bytes, sizeof(bytes), 2), 20);
	assert_true(records_next(&records, &record) && records_next(&records, &record));
	assert_string_equal(addr_str(&record.group), "239.0.0.2");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_public_captures_read_as_in_tshark),
		cmocka_unit_test(what_we_write_reads_as_in_tshark),
		cmocka_unit_test(auxiliary_data_is_skipped),
		IN_BOTH_FAMILIES(times_round_down_by_a_sixteenth_at_most),
		IN_BOTH_FAMILIES(damaged_packets_are_read_within_their_bounds),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
