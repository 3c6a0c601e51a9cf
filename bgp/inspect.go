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
	// Valid says that it is accepted, has not looped and has a reachable next hop.
	Valid, Best bool
}

// VPNRoutes yields the received routes with one key or, if it is nil, all.
func (s *Speaker) VPNRoutes(key *wire.VPNKey) iter.Seq[VPNRoute] {
	return Stream(s, func(yield func(VPNRoute) bool) {
		tables := []iter.Seq[rib.Entry[wire.VPNKey]]{s.rib.VPN(wire.VPNv4).Entries, s.rib.VPN(wire.VPNv6).Entries}
		if key != nil {
			tables = append(tables[:0], slices.Values(s.rib.VPN(key.Prefix.Family()).Lookup(*key)))
		}
		for _, entries := range tables {
			for e := range entries {
				if !yield(VPNRoute{e.Key, e.Neighbor(), e.NextHop(), e.Label, slices.Collect(e.Targets()), e.Usable, e.Best}) {
					return
				}
			}
		}
	})
}

// streamChunk is how many items Stream takes in one hold of the lock.
const streamChunk = 256

// Stream runs a walk of what the speaker's lock guards, a piece at a time, and
// yields its items with the lock released. So a slow reader of a large table
// holds up nothing, and the walk must expect changes across each of its yields.
// Like Do, it is for the packages below this one.
func Stream[T any](s *Speaker, walk iter.Seq[T]) iter.Seq[T] {
	return func(yield func(T) bool) {
		next, stop := iter.Pull(walk)
		defer stop()
		var chunk []T
		for more := true; more; chunk = chunk[:0] {
			more = false
			s.Do(func(*rib.RIB) {
				for item, ok := next(); ok; item, ok = next() {
					if chunk = append(chunk, item); len(chunk) == streamChunk {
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
