/* SPDX-License-Identifier: GPL-2.0 */
/* What membership counts. docs/membership.md explains each. */
#ifndef MEMBERSHIP_COUNTERS_H
#define MEMBERSHIP_COUNTERS_H

#define GMP_COUNTERS(X)                           \
	X(RX_REPORTS, rx_reports)                 \
	X(RX_QUERIES, rx_queries)                 \
	X(TX_QUERIES, tx_queries)                 \
	X(TX_ERRORS, tx_errors)                   \
	X(TAKEOVERS, takeovers)                   \
	X(OTHER_VERSION, other_version)           \
	X(HOSTS_MUTED, hosts_muted)               \
	X(DROP_MALFORMED, drop_malformed)         \
	X(DROP_CHECKSUM, drop_checksum)           \
	X(DROP_OFF_LINK, drop_off_link)           \
	X(DROP_NO_ADDRESS, drop_no_address)       \
	X(DROP_OLDER, drop_older)                 \
	X(DROP_OVERRUN, drop_overrun)             \
	X(DROP_ADVERTISEMENT, drop_advertisement) \
	X(IGNORED_RECORD, ignored_record)         \
	X(IGNORED_SSM, ignored_ssm)               \
	X(IGNORED_BOUNDARY, ignored_boundary)     \
	X(LIMIT_HOST, limit_host)                 \
	X(LIMIT_SOURCES, limit_sources)           \
	X(LIMIT_INTERFACE, limit_interface)       \
	X(LIMIT_NODE, limit_node)                 \
	X(LIMIT_FLOWS, limit_flows)               \
	X(TX_REPORTS, tx_reports)

#define GMP_COUNTER_ENUM(id, name) GMP_##id,

enum gmp_counter {
	GMP_COUNTERS(GMP_COUNTER_ENUM) GMP_COUNTER_COUNT
};

#endif /* MEMBERSHIP_COUNTERS_H */
