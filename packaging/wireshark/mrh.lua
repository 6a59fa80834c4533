-- SPDX-License-Identifier: GPL-2.0
-- Wireshark dissectors for the Multicast Routing Header (both sub-types) and for PIM's
-- PackedAssert messages (RFC 9466). Needs Wireshark 4.0 or later.
--
--   tshark -X lua_script:mrh.lua -r FILE -Y 'mrh.node == 7'

-- Both the installed plugin and a copy named with -X may be loaded, and a name registers only once.
if DissectorTable.get("ipv6.routing.type") == nil then
	return report_failure("mrh.lua needs Wireshark 4.0 or later")
end
local fresh, mrh = pcall(Proto, "mrh", "Multicast Routing Header")
if not fresh then
	return
end

-- The Multicast Routing Header

-- Wireshark dissects the first four bytes of any routing header itself, and hands over the rest.
local COMMON, FIXED = 4, 20
local X_FLAG, TRANSIT = 0x80, 0x80
local PAD1, PADN = 0, 4

local f = {
	subtype = ProtoField.string("mrh.subtype", "Sub-type"),
	x = ProtoField.bool("mrh.x", "X flag"),
	tlv_offset = ProtoField.uint8("mrh.tlv_offset", "TLV offset (32-bit words)"),
	mser = ProtoField.ipv6("mrh.mser", "MSER-Segment"),
	subdomain = ProtoField.uint8("mrh.subdomain", "Sub-domain"),
	set = ProtoField.uint8("mrh.set", "Set"),
	vertex = ProtoField.uint8("mrh.vertex", "Addressed vertex"),
	oam = ProtoField.uint16("mrh.oam", "OAM", base.DEC, nil, 0xc000),
	entropy = ProtoField.uint16("mrh.entropy", "Entropy", base.DEC, nil, 0x3fff),
	bsl = ProtoField.uint16("mrh.bsl", "BitString length"),
	bitstring = ProtoField.bytes("mrh.bitstring", "BitString"),
	node = ProtoField.uint32("mrh.node", "Node"),
	tree = ProtoField.string("mrh.tree", "Tree"),
	subtree = ProtoField.string("mrh.subtree", "Subtree of this copy"),
	first = ProtoField.uint8("mrh.vertex.first", "First vertex of its block"),
	last = ProtoField.uint8("mrh.vertex.end", "End of its block", base.DEC, nil, 0x7f),
	transit = ProtoField.bool("mrh.vertex.transit", "Transit only", 8, nil, TRANSIT),
	tlv_type = ProtoField.uint8("mrh.tlv.type", "TLV", base.DEC,
		{ [PAD1] = "Pad1", [PADN] = "PadN" }),
	tlv_length = ProtoField.uint8("mrh.tlv.length", "Length"),
	tlv_value = ProtoField.bytes("mrh.tlv.value", "Value"),
}
mrh.fields = f

local mrh_malformed = ProtoExpert.new("mrh.malformed", "Malformed MRH", expert.group.MALFORMED,
	expert.severity.ERROR)
mrh.experts = { mrh_malformed }

mrh.prefs.bitstring_type = Pref.uint("Bitstring routing type", 253, "As configured in mrh.conf")
mrh.prefs.steering_type = Pref.uint("Steering routing type", 254, "As configured in mrh.conf")

local routing_type = Field.new("ipv6.routing.type")
local segments_left = Field.new("ipv6.routing.segleft")

-- The value of a field in the innermost header so far, which is the one being dissected.
local function innermost(field)
	local all = { field() }
	return all[#all].value
end

-- Bits count from the least significant bit of the last byte.
local function dissect_bitstring(tvb, data, item)
	local bsl = data:len() * 8
	local base_id = tvb(17, 1):uint() * bsl
	local count = 0

	item:add(f.bsl, bsl):set_generated()
	local bits = item:add(f.bitstring, data)
	for index = 0, data:len() - 1 do
		local byte = data(data:len() - 1 - index, 1)
		for position = 0, byte:uint() > 0 and 7 or -1 do
			if byte:bitfield(7 - position, 1) == 1 then
				bits:add(f.node, byte, base_id + index * 8 + position + 1)
				count = count + 1
			end
		end
	end
	item:append_text(string.format(", %d node%s", count, count == 1 and "" or "s"))
end

-- The text of the block [first, last), or nil unless the children's blocks divide the rest of it.
local function block_text(vertices, first, last)
	if first == last then
		return ""
	end
	local stop = vertices[first].first
	local next_block, children = stop, {}
	if stop <= first or stop > last then
		return nil
	end
	for index = first, stop - 1 do
		local vertex = vertices[index]
		if vertex.first ~= next_block or vertex.last < vertex.first or vertex.last > last then
			return nil
		end
		local below = block_text(vertices, vertex.first, vertex.last)
		if not below then
			return nil
		end
		vertex.text = vertex.id .. (below ~= "" and "(" .. below .. ")" or "")
		children[#children + 1] = vertex.text
		next_block = vertex.last
	end
	return next_block == last and table.concat(children, ",") or nil
end

local function dissect_tree(tvb, data, item)
	local count, vertices = math.floor(data:len() / 4), {}

	for index = 0, count - 1 do
		local bytes = data(index * 4, 4)
		local vertex = item:add(f.node, bytes(0, 2)):prepend_text("Vertex " .. index .. ": ")
		vertex:add(f.first, bytes(2, 1))
		vertex:add(f.transit, bytes(3, 1))
		vertex:add(f.last, bytes(3, 1))
		vertices[index] = { id = bytes(0, 2):uint(), first = bytes(2, 1):uint(),
			last = bytes(3, 1):uint() % TRANSIT }
	end
	local text, addressed = block_text(vertices, 0, count), vertices[tvb(17, 1):uint()]
	if not text or not addressed then
		return "the vertices do not form a tree that holds the addressed one"
	end
	item:add(f.tree, data, text)
	item:add(f.subtree, addressed.text):set_generated()
	item:append_text(", tree " .. text)
end

local function dissect_tlvs(tvb, offset, item)
	while offset < tvb:len() do
		local tlv = item:add(f.tlv_type, tvb(offset, 1))
		if tvb(offset, 1):uint() ~= PAD1 then
			local length = offset + 1 < tvb:len() and tvb(offset + 1, 1):uint()
			if not length or offset + 2 + length > tvb:len() then
				return "a TLV runs past the end of the header"
			end
			tlv:add(f.tlv_length, tvb(offset + 1, 1))
			if length > 0 then
				tlv:add(f.tlv_value, tvb(offset + 2, length))
			end
			offset = offset + 1 + length
		end
		offset = offset + 1
	end
end

-- Returns what is wrong with the header, if anything.
local function dissect_mrh(tvb, pinfo, item)
	local steering = innermost(routing_type) == mrh.prefs.steering_type
	local byte3 = innermost(segments_left)
	local tlvs = byte3 % X_FLAG * 4 - COMMON

	item:add(f.subtype, steering and "steering" or "bitstring"):set_generated()
	item:add(f.x, byte3 >= X_FLAG):set_generated()
	item:add(f.tlv_offset, byte3 % X_FLAG):set_generated()
	if tvb:len() < FIXED then
		return "the header is shorter than its fixed part"
	end
	item:add(f.mser, tvb(0, 16))
	item:add(f.subdomain, tvb(16, 1))
	item:add(steering and f.vertex or f.set, tvb(17, 1))
	item:add(f.oam, tvb(18, 2))
	item:add(f.entropy, tvb(18, 2))
	-- The final destination, which is the one that transport checksums cover.
	pinfo.dst = tvb(0, 16):ipv6()
	if byte3 >= X_FLAG then
		return "the X flag is set"
	end
	if tlvs <= FIXED or tlvs > tvb:len() then
		return "the TLV offset lies outside the header"
	end
	local dissect_data = steering and dissect_tree or dissect_bitstring
	return dissect_data(tvb, tvb(FIXED, tlvs - FIXED), item) or dissect_tlvs(tvb, tlvs, item)
end

function mrh.dissector(tvb, pinfo, tree)
	local item = tree:add(mrh, tvb())
	local fault = dissect_mrh(tvb, pinfo, item)

	if fault then
		item:add_proto_expert_info(mrh_malformed, fault)
	end
	return tvb:len()
end

function mrh.prefs_changed()
	local types = DissectorTable.get("ipv6.routing.type")

	types:remove_all(mrh)
	types:add(mrh.prefs.bitstring_type, mrh)
	types:add(mrh.prefs.steering_type, mrh)
end

DissectorTable.get("ipv6.routing.type"):add(mrh.prefs.bitstring_type, mrh)
DissectorTable.get("ipv6.routing.type"):add(mrh.prefs.steering_type, mrh)

-- PackedAssert

local IPPROTO_PIM, PIMV2_ASSERT = 103, 0x25
local FAMILIES = { [1] = { name = "ipv4", size = 4 }, [2] = { name = "ipv6", size = 16 } }

local packed = Proto("packedassert", "PIM PackedAssert")
local p = {
	form = ProtoField.string("packedassert.form", "Form"),
	checksum = ProtoField.uint16("packedassert.checksum", "Checksum", base.HEX),
	count = ProtoField.uint32("packedassert.count", "Assert records"),
	group_ipv4 = ProtoField.ipv4("packedassert.group", "Group"),
	group_ipv6 = ProtoField.ipv6("packedassert.group_ip6", "Group"),
	source_ipv4 = ProtoField.ipv4("packedassert.source", "Source"),
	source_ipv6 = ProtoField.ipv6("packedassert.source_ip6", "Source"),
	rpt = ProtoField.bool("packedassert.rpt", "RP tree", 32, nil, 0x80000000),
	preference = ProtoField.uint32("packedassert.preference", "Metric preference", base.DEC, nil,
		0x7fffffff),
	metric = ProtoField.uint32("packedassert.metric", "Metric"),
}
packed.fields = p

local packed_malformed = ProtoExpert.new("packedassert.malformed", "Malformed PackedAssert",
	expert.group.MALFORMED, expert.severity.ERROR)
packed.experts = { packed_malformed }

-- A cursor over one message. Its methods raise an error where the message is malformed.
local Message = {}
Message.__index = Message

function Message:take(size)
	if self.offset + size > self.tvb:len() then
		error("the message ends inside a record", 0)
	end
	self.offset = self.offset + size
	return self.tvb(self.offset - size, size)
end

-- RFC 7761 4.9.1: a family and an encoding type, for a group also flags and a mask length.
function Message:address(prefix_size)
	local prefix = self:take(prefix_size)
	local family = FAMILIES[prefix(0, 1):uint()]
	if not family or prefix(1, 1):uint() ~= 0 then
		error("an address of unknown family or encoding", 0)
	end
	return { family = family, bytes = self:take(family.size) }
end

function Message:group()
	return self:address(4)
end

function Message:source()
	return self:address(2)
end

function Message:count()
	return self:take(4)(0, 2):uint()
end

-- Every form is shown as the plain records that it stands for. Without a source, that is zero.
function Message:record(group, source, metrics)
	local family = group.family
	local zero = ByteArray.new(string.rep("00", family.size))
	local source_bytes = source and source.bytes or zero:tvb("No source")()
	local record = self.item:add(group.bytes, "Assert record")

	if source and source.family ~= family then
		error("a record mixes address families", 0)
	end
	record:add(p["group_" .. family.name], group.bytes)
	record:add(p["source_" .. family.name], source_bytes)
	record:add(p.rpt, metrics(0, 4))
	record:add(p.preference, metrics(0, 4))
	record:add(p.metric, metrics(4, 4))
	record:append_text(string.format(": (%s, %s)", tostring(source_bytes[family.name](source_bytes)),
		tostring(group.bytes[family.name](group.bytes))))
	self.records = self.records + 1
end

function Message:simple_record()
	local group = self:group()
	local source = self:source()
	self:record(group, source, self:take(8))
end

function Message:aggregated_record()
	local metrics = self:take(8)

	if metrics:bitfield(0, 1) == 0 then
		local source = self:source()
		for _ = 1, self:count() do
			self:record(self:group(), source, metrics)
		end
		return
	end
	for _ = 1, self:count() do
		local group = self:group()
		local sources = self:count()
		for _ = 1, math.max(sources, 1) do
			self:record(group, sources > 0 and self:source() or nil, metrics)
		end
	end
end

function Message:dissect(aggregated)
	if self:take(4)(0, 1):uint() ~= 0 then
		error("the Zero field is not zero", 0)
	end
	while self.offset < self.tvb:len() do
		(aggregated and self.aggregated_record or self.simple_record)(self)
	end
end

local ip_protocols = DissectorTable.get("ip.proto")
local builtin_pim = ip_protocols:get_dissector(IPPROTO_PIM)

-- Wireshark's own PIM dissector keeps every other message.
function packed.dissector(tvb, pinfo, tree)
	if tvb:len() < 4 or tvb(0, 1):uint() ~= PIMV2_ASSERT or tvb(1, 1):bitfield(7, 1) == 0 then
		return builtin_pim:call(tvb, pinfo, tree)
	end
	local aggregated = tvb(1, 1):bitfield(6, 1) == 1
	local form = aggregated and "aggregated" or "simple"
	local item = tree:add(packed, tvb())
	local message = setmetatable({ tvb = tvb, offset = 4, item = item, records = 0 }, Message)

	item:add(p.form, tvb(1, 1), form)
	item:add(p.checksum, tvb(2, 2))
	local whole, fault = pcall(message.dissect, message, aggregated)
	if not whole then
		item:add_proto_expert_info(packed_malformed, fault)
	end
	item:add(p.count, message.records):set_generated()
	pinfo.cols.protocol = "PIMv2"
	pinfo.cols.info = string.format("PackedAssert, %s, %d records", form, message.records)
	return tvb:len()
end

ip_protocols:add(IPPROTO_PIM, packed)
