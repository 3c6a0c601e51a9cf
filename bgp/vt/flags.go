package vt

import "vtpe/bgp/internal/rib"

// flagsCommunity is an experimental extended community on VT routes, with flags in its last byte.
// A PE that sends it, with any flags, retains tunnels and settles loss across changes of label.
const flagsCommunity uint64 = 0x8f02 << 48

type flags uint16

const (
	channelOnly flags = 1 << iota // the label is for measurement messages alone
	release                       // there is no label: the tunnel was configured away
	releaseAck                    // there is none, because we have your release

	hasFlags flags = 1 << 8 // the route has the community
)

func (f flags) has(some flags) bool { return f&some != 0 }

func (f flags) community() uint64 { return flagsCommunity | uint64(uint8(f)) }

func flagsOf(p rib.Path) flags {
	if p.AttrSet == nil {
		return 0
	}
	for _, c := range p.ExtCommunities {
		if c>>48 == flagsCommunity>>48 {
			return hasFlags | flags(uint8(c))
		}
	}
	return 0
}
