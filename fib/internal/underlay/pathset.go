package underlay

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

	"vtpe/fib/internal/datapath"
)

const (
	maxPaths     = len(datapath.PathSet{}.Path)
	maxTransport = len(datapath.Path{}.Labels)
	implicitNull = 3
)

// pathSet is the ECMP paths to an endpoint, with their encapsulation. It is replaced, never changed.
type pathSet struct {
	encapsulation Encapsulation // zero if we cannot send to it at all
	to            netip.Prefix  // tunnels go to any address of it
	paths         []path
	explicit      bool // the datapath must choose among them, not the kernel

	// mtu is the longest customer packet; zero without a path. It leaves room for two service
	// labels even while one is sent, so that it does not change when a VT comes up.
	mtu int
}

func (s *pathSet) usable() bool { return len(s.paths) > 0 }

// spread has the bits of the destination that a flow's hash fills.
func (s *pathSet) spread() uint32 {
	return uint32(uint64(1)<<min(s.to.Addr().BitLen()-s.to.Bits(), 32) - 1)
}

// destination does as prepare_encap in fib/bpf/underlay.h.
func (s *pathSet) destination(hash uint32) netip.Addr {
	a := s.to.Addr().As16()
	binary.BigEndian.PutUint32(a[12:], binary.BigEndian.Uint32(a[12:])|hash&s.spread())
	return netip.AddrFrom16(a).Unmap()
}

// config is what an endpoint's paths depend on, besides the host's routes.
type config struct {
	Transport
	core []string
}

// resolve finds the paths to an endpoint whose peer has made these offers. learned is the path MTU
// that the core has reported, or zero.
func (c *config) resolve(key endpointKey, offers Encapsulation, learned int) *pathSet {
	s := &pathSet{encapsulation: c.Encapsulation, to: netip.PrefixFrom(key.pe, key.pe.BitLen())}
	if offers != 0 && offers&c.Encapsulation == 0 {
		s.encapsulation = offers & -offers
	}
	switch {
	case s.encapsulation == MPLS:
		s.paths, s.explicit = c.labeledPaths(s.to), true
	case c.Source.IsValid() && c.Source.Is4() == key.pe.Is4():
		c.findTunnelPaths(s, key.prefix)
	default:
		s.encapsulation = 0
	}
	if s.explicit && !s.usable() {
		s.encapsulation = 0
	}

	s.paths = s.paths[:min(len(s.paths), maxPaths)]
	for i := range s.paths {
		p := &s.paths[i]
		if !p.gateway.IsValid() {
			p.gateway = key.pe
		}
		mtu := p.mtu
		if learned != 0 && s.encapsulation != MPLS {
			mtu = min(mtu, learned)
		}
		mtu -= s.outerLength() + 4*(len(p.labels)+2)
		if i == 0 || mtu < s.mtu {
			s.mtu = max(mtu, minIPv4MTU)
		}
	}
	return s
}

// labeledPaths keeps to Ethernet core interfaces: only there is the program that finishes a labeled frame.
func (c *config) labeledPaths(to netip.Prefix) (paths []path) {
	for _, p := range hostPaths(to) {
		if label, ok := c.LSPs[to.Addr()]; ok {
			p.labels = []uint32{label}
		}
		p.labels = slices.DeleteFunc(p.labels, func(label uint32) bool { return label == implicitNull })
		if slices.Contains(c.core, p.link.Name) && p.ethernet && len(p.labels) <= maxTransport {
			paths = append(paths, p)
		}
	}
	return paths
}

// findTunnelPaths prefers the tunnel address prefix to the peer's own address, if the host reaches it.
func (c *config) findTunnelPaths(s *pathSet, prefix netip.Prefix) {
	if prefix.IsValid() && prefix.Addr().Is4() == c.Source.Is4() {
		s.paths = hostPaths(prefix)
	}
	if s.usable() {
		s.to = prefix
	} else {
		s.paths = hostPaths(s.to)
	}
	// The kernel would hash all of a tunnel's flows to one path, and will not look up a labeled one.
	// The datapath asks it only for the main table's.
	s.explicit = len(s.paths) > 1 || s.usable() && (len(s.paths[0].labels) > 0 || s.paths[0].byRule)
	for i := range s.paths {
		s.paths[i].labels = nil
	}
	// On the peer's own link only the peer answers for an address, not the whole prefix.
	s.explicit = s.explicit || s.to == prefix && !s.paths[0].gateway.IsValid()
}

func (s *pathSet) outerLength() int {
	ip := 20
	if s.to.Addr().Is6() {
		ip = 40
	}
	return map[Encapsulation]int{GRE: ip + 4, UDP: ip + 8}[s.encapsulation]
}

// entry returns the paths as the datapath reads them.
func (s *pathSet) entry() datapath.PathSet {
	entry := datapath.PathSet{
		Encapsulation: datapath.Encapsulation(s.encapsulation),
		Destination:   datapath.AddressOf(s.to.Addr()),
		Spread:        s.spread(),
	}
	if s.explicit {
		entry.Paths = uint32(len(s.paths))
		for i, p := range s.paths {
			entry.Path[i].Next.Ifindex = uint32(p.link.Index)
			entry.Path[i].Next.Gateway = datapath.AddressOf(p.gateway)
			entry.Path[i].Mtu = uint16(min(p.mtu, math.MaxUint16))
			entry.Path[i].Depth = uint16(copy(entry.Path[i].Labels[:], p.labels))
		}
	}
	return entry
}
