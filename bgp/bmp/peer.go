package bmp

import (
	"encoding/binary"
	"net/netip"
	"time"

	gobmp "github.com/osrg/gobgp/v3/pkg/packet/bmp"

	"vtpe/bgp/wire"
)

// What RFC 9069 adds, and GoBGP has no name for.
const (
	tlvTableName   = 3
	downWithTLVs   = 6
	maxTableName   = 255
	globalInstance = "global"
)

// peerHeader is the per-peer header of RFC 7854 section 4.2.
type peerHeader struct {
	kind    uint8
	rd      wire.RD
	address netip.Addr // unset for a Loc-RIB
	as      uint32
	id      netip.Addr
}

// begin appends the common and per-peer headers. The zero time is "unavailable".
func (h peerHeader) begin(b []byte, kind, flags uint8, at time.Time) (_ []byte, start int) {
	if h.address.Is6() {
		flags |= gobmp.BMP_PEER_FLAG_IPV6
	}
	b, start = begin(b, kind)
	b = binary.BigEndian.AppendUint64(append(b, h.kind, flags), uint64(h.rd))
	b = binary.BigEndian.AppendUint32(appendPadded(b, h.address, 16), h.as)
	b = appendPadded(b, h.id, 4)
	var seconds, micros uint32
	if !at.IsZero() {
		seconds, micros = uint32(at.Unix()), uint32(at.Nanosecond()/1000)
	}
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, seconds), micros), start
}

func appendPadded(b []byte, a netip.Addr, size int) []byte {
	raw := a.AsSlice()
	return append(append(b, make([]byte, size-len(raw))...), raw...)
}

// peerUp is the Peer Up Notification of RFC 7854 section 4.10.
type peerUp struct {
	at             time.Time
	local          netip.AddrPort
	remotePort     uint16
	sent, received []byte // whole OPEN messages
	table          string // the VRF's name, if any
}

func (h peerHeader) appendUp(b []byte, up peerUp) []byte {
	b, start := h.begin(b, gobmp.BMP_MSG_PEER_UP_NOTIFICATION, 0, up.at)
	b = binary.BigEndian.AppendUint16(appendPadded(b, up.local.Addr(), 16), up.local.Port())
	b = binary.BigEndian.AppendUint16(b, up.remotePort)
	b = append(append(b, up.sent...), up.received...)
	return end(appendTableName(b, up.table), start)
}

func appendTableName(b []byte, name string) []byte {
	if name == "" {
		return b
	}
	return appendTLV(b, tlvTableName, name[:min(len(name), maxTableName)])
}

// appendDown appends the Peer Down Notification of RFC 7854 section 4.9.
func (h peerHeader) appendDown(b []byte, at time.Time, reason uint8, data []byte) []byte {
	b, start := h.begin(b, gobmp.BMP_MSG_PEER_DOWN_NOTIFICATION, 0, at)
	return end(append(append(b, reason), data...), start)
}

// appendUpdate appends a Route Monitoring message around a whole UPDATE. The
// RIB keeps no time for each route, so the message has none.
func (h peerHeader) appendUpdate(b []byte, flags uint8, update []byte) []byte {
	b, start := h.begin(b, gobmp.BMP_MSG_ROUTE_MONITORING, flags, time.Time{})
	return end(append(b, update...), start)
}

// gauge is a number of routes, in all and by family, with the stat types of both.
type gauge struct {
	total, perFamily uint16
	routes           []familyCount
}

type familyCount struct {
	code wire.Code
	n    int
}

// appendStatistics appends the Stats Report of RFC 7854 section 4.8.
func (h peerHeader) appendStatistics(b []byte, at time.Time, gauges ...gauge) []byte {
	b, start := h.begin(b, gobmp.BMP_MSG_STATISTICS_REPORT, 0, at)
	count := 0
	for _, g := range gauges {
		count += 1 + len(g.routes)
	}
	b = binary.BigEndian.AppendUint32(b, uint32(count))
	for _, g := range gauges {
		var sum uint64
		for _, f := range g.routes {
			sum += uint64(f.n)
			value := append(binary.BigEndian.AppendUint16(nil, f.code.AFI), f.code.SAFI)
			b = appendTLV(b, g.perFamily, binary.BigEndian.AppendUint64(value, uint64(f.n)))
		}
		b = appendTLV(b, g.total, binary.BigEndian.AppendUint64(nil, sum))
	}
	return end(b, start)
}
