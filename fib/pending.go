package fib

import (
	"net/netip"
	"slices"
)

// prefixKey is a prefix in half the room, with no pointer for the garbage collector to follow.
type prefixKey struct {
	address [16]byte
	bits    uint8
	ipv4    bool
}

func keyOf(p netip.Prefix) prefixKey {
	return prefixKey{p.Addr().As16(), uint8(p.Bits()), p.Addr().Is4()}
}

func (k prefixKey) prefix() netip.Prefix {
	a := netip.AddrFrom16(k.address)
	if k.ipv4 {
		a = a.Unmap()
	}
	return netip.PrefixFrom(a, int(k.bits))
}

// routeChanges has the last word on each prefix, in the order that they first came. Neighbors in
// that order tend to be neighbors in the kernel's trie, which then misses the cache less.
type routeChanges struct {
	list  []routeChange
	place map[prefixKey]uint32
}

type routeChange struct {
	prefix prefixKey
	vias   *[]Via
}

func (c *routeChanges) set(prefix prefixKey, vias *[]Via) {
	if i, ok := c.place[prefix]; ok {
		c.list[i].vias = vias
		return
	}
	if len(c.list) == cap(c.list) {
		c.list = slices.Grow(c.list, len(c.list)) // append would copy a long list four times as often
	}
	c.place[prefix], c.list = uint32(len(c.list)), append(c.list, routeChange{prefix, vias})
}
