package fib

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"
)

const (
	maxPaths     = len(datapathWay{}.Path)
	maxTransport = len(datapathPath{}.Labels)
	implicitNull = 3
)

// reach is the way to an endpoint.
type reach struct {
	encapsulation Encapsulation // zero if we cannot send to it at all
	to            netip.Prefix  // tunnels go to any address of it
	paths         []path
	ownPaths      bool // the datapath must choose among them, not the kernel

	// mtu is the longest customer packet; zero without a path. It leaves room for two service
	// labels even while one is sent, so that it does not change when a VT comes up.
	mtu int
}

func (r *reach) usable() bool { return len(r.paths) > 0 }

// spread has the bits of the destination that a flow's hash fills.
func (r *reach) spread() uint32 {
	return uint32(uint64(1)<<min(r.to.Addr().BitLen()-r.to.Bits(), 32) - 1)
}

// destination does as plan_trip in bpf/underlay.h.
func (r *reach) destination(hash uint32) netip.Addr {
	a := r.to.Addr().As16()
	binary.BigEndian.PutUint32(a[12:], binary.BigEndian.Uint32(a[12:])|hash&r.spread())
	return netip.AddrFrom16(a).Unmap()
}

// underlay is what the way to an endpoint depends on.
type underlay struct {
	Transport
	core []string
}

// reach works out the way to an endpoint whose peer has made these offers. A path MTU that
// the core has reported is learned, or else that is zero.
func (u *underlay) reach(key endpointKey, offers Encapsulation, learned int) *reach {
	r := &reach{encapsulation: u.Encapsulation, to: netip.PrefixFrom(key.pe, key.pe.BitLen())}
	if offers != 0 && offers&u.Encapsulation == 0 {
		r.encapsulation = offers & -offers
	}
	switch {
	case r.encapsulation == MPLS:
		r.paths, r.ownPaths = u.labeledPaths(r.to), true
	case u.Source.IsValid() && u.Source.Is4() == key.pe.Is4():
		u.tunnel(r, key.prefix)
	default:
		r.encapsulation = 0
	}
	if r.ownPaths && !r.usable() {
		r.encapsulation = 0
	}

	r.paths = r.paths[:min(len(r.paths), maxPaths)]
	for i := range r.paths {
		p := &r.paths[i]
		if !p.gateway.IsValid() {
			p.gateway = key.pe
		}
		mtu := p.mtu
		if learned != 0 && r.encapsulation != MPLS {
			mtu = min(mtu, learned)
		}
		if mtu -= r.outerLength() + 4*(len(p.labels)+2); i == 0 || mtu < r.mtu {
			r.mtu = max(mtu, minIPv4MTU)
		}
	}
	return r
}

// labeledPaths keeps to core interfaces: only there is the program that finishes a labeled frame.
func (u *underlay) labeledPaths(to netip.Prefix) (paths []path) {
	for _, p := range hostPaths(to) {
		if label, ok := u.LSPs[to.Addr()]; ok {
			p.labels = []uint32{label}
		}
		p.labels = slices.DeleteFunc(p.labels, func(label uint32) bool { return label == implicitNull })
		if slices.Contains(u.core, p.link.name) && len(p.labels) <= maxTransport {
			paths = append(paths, p)
		}
	}
	return paths
}

// tunnel prefers the tunnel address prefix to the peer's own address, if the host reaches it.
func (u *underlay) tunnel(r *reach, prefix netip.Prefix) {
	if prefix.IsValid() && prefix.Addr().Is4() == u.Source.Is4() {
		r.paths = hostPaths(prefix)
	}
	if r.usable() {
		r.to = prefix
	} else {
		r.paths = hostPaths(r.to)
	}
	// The kernel would hash all of a tunnel's flows to one path, and will not tell of a labeled one.
	r.ownPaths = len(r.paths) > 1 || r.usable() && len(r.paths[0].labels) > 0
	for i := range r.paths {
		r.paths[i].labels = nil
	}
	// On the peer's own link only the peer answers for an address, not the whole prefix.
	r.ownPaths = r.ownPaths || r.to == prefix && !r.paths[0].gateway.IsValid()
}

func (r *reach) outerLength() int {
	ip := 20
	if r.to.Addr().Is6() {
		ip = 40
	}
	return map[Encapsulation]int{GRE: ip + 4, UDP: ip + 8}[r.encapsulation]
}

// way is r as the datapath reads it.
func (r *reach) way() datapathWay {
	w := datapathWay{
		Encapsulation: datapathEncapsulation(r.encapsulation),
		Destination:   addressOf(r.to.Addr()),
		Spread:        r.spread(),
	}
	if r.ownPaths {
		w.Paths = uint32(len(r.paths))
		for i, p := range r.paths {
			w.Path[i].Next = datapathAdjacency{Ifindex: uint32(p.link.index), Gateway: addressOf(p.gateway)}
			w.Path[i].Mtu = uint16(min(p.mtu, math.MaxUint16))
			w.Path[i].Depth = uint16(copy(w.Path[i].Labels[:], p.labels))
		}
	}
	return w
}
