package bgp

import (
	"iter"
	"net/netip"
	"slices"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// VPNRoute is a VPN route that a neighbor has sent, after import policy.
type VPNRoute struct {
	wire.VPNKey
	Neighbor, NextHop netip.Addr
	Label             uint32
	Targets           []wire.RouteTarget
	// Fault is empty if it is accepted, has not looped and has a reachable next hop.
	Fault string
	Best  bool
}

// VPNRoutes yields the received routes that have an RD, unless it is nil, and a
// prefix, unless that is zero. With only one of them it searches the table.
func (s *Speaker) VPNRoutes(rd *wire.RD, prefix netip.Prefix) iter.Seq[VPNRoute] {
	families, anyPrefix, p := []wire.Family{wire.VPNv4, wire.VPNv6}, !prefix.IsValid(), wire.Prefix{}
	if !anyPrefix {
		p = wire.PrefixFrom(prefix)
		families = []wire.Family{p.Family()}
	}
	wanted := func(k wire.VPNKey) bool { return (anyPrefix || k.Prefix == p) && (rd == nil || k.RD == *rd) }
	return Sift(s, func(yield func(*VPNRoute) bool) {
		for _, f := range families {
			entries := s.rib.VPN(f).Search(wanted)
			if rd != nil && !anyPrefix {
				entries = slices.Values(s.rib.VPN(f).Lookup(wire.VPNKey{RD: *rd, Prefix: p}))
			}
			for e := range entries {
				var route *VPNRoute
				if e.AttrSet != nil {
					route = &VPNRoute{
						e.Key, e.Neighbor(), e.NextHop(), e.Label, slices.Collect(e.Targets()), string(e.Fault), e.Best,
					}
				}
				if !yield(route) {
					return
				}
			}
		}
	})
}

// Sift is Stream for a walk that may go far between finds. The nils that such a
// walk yields on its way let the lock go, and are not passed on.
func Sift[T any](s *Speaker, walk iter.Seq[*T]) iter.Seq[T] {
	return func(yield func(T) bool) {
		for item := range Stream(s, walk) {
			if item != nil && !yield(*item) {
				return
			}
		}
	}
}

// streamChunk is how many items Stream takes each time that it has the lock.
const streamChunk = 256

// Stream runs a walk of what the speaker's lock guards, a piece at a time, and
// yields its items with the lock released. So a slow reader of a large table
// delays nothing, and the walk must expect changes across each of its yields.
// Like View, it is for the packages below this one.
func Stream[T any](s *Speaker, walk iter.Seq[T]) iter.Seq[T] {
	return func(yield func(T) bool) {
		next, stop := iter.Pull(walk)
		defer stop()
		var chunk []T
		for more := true; more; chunk = chunk[:0] {
			more = false
			s.View(func(*rib.RIB) {
				for item, ok := next(); ok; item, ok = next() {
					chunk = append(chunk, item)
					if len(chunk) == streamChunk {
						more = true
						return
					}
				}
			})
			for _, item := range chunk {
				if !yield(item) {
					return
				}
			}
		}
	}
}
