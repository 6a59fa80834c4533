<?xml version="1.0" encoding="utf-8"?>
<!-- SPDX-License-Identifier: GPL-2.0 -->
<zone>
  <short>mrh</short>
  <description>For mrh0: the messages between mrh nodes, and the multicast that applications have joined. It needs IPv6_rpfilter=no in firewalld.conf, as no unicast route leads by mrh0.</description>
  <rule family="ipv4">
    <destination address="224.0.0.0/4"/>
    <accept/>
  </rule>
  <rule family="ipv6">
    <destination address="ff00::/8"/>
    <accept/>
  </rule>
</zone>
