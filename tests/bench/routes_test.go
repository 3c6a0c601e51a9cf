package bench

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"vtpe/bgp/wire"
	"vtpe/internal/lab"
)

const (
	million      = 1_000_000
	routesPerSet = 20
	firstAddress = 16 << 24

	targetText                  = "65000:1"
	target     wire.RouteTarget = 0x0002_fde8_0000_0001
)

var vpn4 = wire.VPNv4.Code(0)

// A feed is a PE's VPNv4 routes. Route i is the i'th /24 from 16.0.0.0, and
// each twenty in a row have attributes of their own.
type feed struct {
	routes, perRD int
	pe            netip.Addr
	localPref     uint32
}

// fullTable has 1,000 RDs and 50,000 sets of attributes in a million routes.
func fullTable(routes int, pe netip.Addr) feed {
	return feed{routes: routes, perRD: 1000, pe: pe, localPref: wire.DefaultLocalPref}
}

func prefixOf(route int) netip.Prefix {
	var a [4]byte
	binary.BigEndian.PutUint32(a[:], uint32(firstAddress+route<<8))
	return netip.PrefixFrom(netip.AddrFrom4(a), 24)
}

func (f feed) rd(route int) wire.RD {
	return wire.RD(1<<48 | uint64(binary.BigEndian.Uint32(f.pe.AsSlice()))<<16 | uint64(route/f.perRD))
}

func (f feed) label(route int) uint32 { return uint32(16 + route/f.perRD) }

func (f feed) key(route int) wire.VPNKey {
	return wire.VPNKey{RD: f.rd(route), Prefix: wire.PrefixFrom(prefixOf(route))}
}

// announcements returns the UPDATEs, and End-of-RIB.
func (f feed) announcements(perUpdate int) (stream []byte) {
	var attributes, nlri []byte
	nextHop := wire.AppendNextHop(nil, wire.VPNv4, f.pe)
	for i := range f.routes {
		if i%routesPerSet == 0 {
			a := wire.Targeting([]wire.RouteTarget{target})
			a.ASPath = a.ASPath.Prepend(uint32(4200000000 + i/routesPerSet%50)).Prepend(uint32(4200100000 + i/1000))
			a.MED, a.HasMED, a.LocalPref = uint32(i), true, f.localPref
			attributes = a.Append(attributes[:0], wire.Peering{AS4: true})
		}
		nlri = f.key(i).Append(nlri, f.label(i))
		if (i+1)%perUpdate == 0 {
			stream, nlri = wire.AppendUpdate(stream, vpn4, nextHop, attributes, nlri), nlri[:0]
		}
	}
	return wire.AppendUpdate(stream, vpn4, nil, nil, nil)
}

func (f feed) withdrawals() (stream []byte) {
	var nlri []byte
	for i := range f.routes {
		nlri = f.key(i).AppendWithdrawn(nlri)
		if (i+1)%routesPerSet == 0 {
			stream, nlri = wire.AppendUpdate(stream, vpn4, nil, nil, nlri), nlri[:0]
		}
	}
	return stream
}

// A tally is which routes of a feed a client has at the moment.
type tally struct {
	feed
	has   []bool
	count int
}

// note reads NLRI in place, to take little from the reflector that shares the machine.
func (t *tally) note(nlri []byte, announced bool) error {
	const length, bits = 15, 112
	for ; len(nlri) >= length && nlri[0] == bits; nlri = nlri[length:] {
		route := int(binary.BigEndian.Uint32(nlri[11:])&0xffffff) - firstAddress>>8
		if route < 0 || route >= t.routes || wire.RD(binary.BigEndian.Uint64(nlri[4:])) != t.rd(route) ||
			announced && binary.BigEndian.Uint32(nlri)&0xffffff>>4 != t.label(route) {
			break
		}
		if t.has[route] != announced {
			t.has[route] = announced
			if announced {
				t.count++
			} else {
				t.count--
			}
		}
	}
	if len(nlri) > 0 {
		return fmt.Errorf("a route that nobody sent: %x", nlri[:min(len(nlri), length)])
	}
	return nil
}

// customer is the VRF that imports every feed.
func customer(pe netip.Addr) lab.VRF {
	return lab.VRF{
		Name: "red", RD: pe.String() + ":1", Import: []string{targetText}, Export: []string{targetText},
		Interfaces: []lab.Interface{{Name: "red", Subnet: lab.Subnet(pe.As4()[3])}},
	}
}
