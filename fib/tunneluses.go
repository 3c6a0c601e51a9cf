package fib

import "slices"

// use counts the next hops that go through a tunnel by one endpoint.
type use struct {
	endpoint *endpoint
	nexthops int
}

// hold returns the number of a tunnel that a next hop uses by an endpoint. It is good until release.
func (t *tunnelTable) hold(key TunnelKey, e *endpoint) uint32 {
	t.mu.Lock()
	defer t.mu.Unlock()
	tun := t.find(key)
	if i := tun.useOf(e); i >= 0 {
		tun.uses[i].nexthops++
	} else {
		tun.uses = append(tun.uses, use{e, 1})
	}
	return tun.id
}

func (t *tunnelTable) release(key TunnelKey, e *endpoint) {
	t.mu.Lock()
	defer t.mu.Unlock()
	tun := t.byKey[key]
	i := tun.useOf(e)
	if tun.uses[i].nexthops--; tun.uses[i].nexthops == 0 {
		tun.uses = slices.Delete(tun.uses, i, i+1)
	}
	t.tidy(tun)
}

func (tun *tunnel) useOf(e *endpoint) int {
	return slices.IndexFunc(tun.uses, func(u use) bool { return u.endpoint == e })
}

// takeTurn gives a message the way of some flow of the tunnel's, which must have a VT.
func (tun *tunnel) takeTurn(turn uint32) (e *endpoint, hash uint32) {
	if n := uint32(len(tun.uses)); n > 0 {
		return tun.uses[turn%n].endpoint, turn / n
	}
	return tun.direct, turn
}
