<?xml version="1.0" encoding="utf-8"?>
<!-- SPDX-License-Identifier: GPL-2.0 -->
<service>
  <short>mrh</short>
  <description>What an mrh node must let in on its core and edge interfaces: hellos, IGMP, PIM, and ICMPv6 for MLD, neighbor discovery and Packet Too Big.</description>
  <port protocol="udp" port="1022"/>
  <protocol value="igmp"/>
  <protocol value="pim"/>
  <protocol value="ipv6-icmp"/>
</service>
