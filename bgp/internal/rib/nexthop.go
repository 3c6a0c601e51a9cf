package rib

import (
	"fmt"
	"net/netip"
)

// The RIB never asks the underlay, which may be slow. It says what it needs to know, and is told.

// Resolution is the underlay's answer about a next hop.
type Resolution struct {
	Addr      netip.Addr
	Metric    uint32
	Reachable bool
}

// UnresolvedError says that an UPDATE has a new next hop, and must be given to ReceiveResolved.
type UnresolvedError struct{ NextHop netip.Addr }

func (e *UnresolvedError) Error() string {
	return fmt.Sprintf("next hop %v is not resolved", e.NextHop)
}

// nextHop is a Resolution, shared by the sets that use it.
type nextHop struct {
	addr      netip.Addr
	metric    uint32
	reachable bool
	refs      int
}

func (h *nextHop) tracked() bool { return h.refs > 0 }

// NextHops returns what is known of every next hop that is in use.
func (r *RIB) NextHops() []Resolution {
	all := make([]Resolution, 0, len(r.nextHops))
	for _, h := range r.nextHops {
		all = append(all, Resolution{h.addr, h.metric, h.reachable})
	}
	return all
}

// SetNextHops takes new answers, and decides again on the routes that they concern.
func (r *RIB) SetNextHops(answers []Resolution) {
	changed := map[*nextHop]bool{}
	for _, a := range answers {
		if h := r.nextHops[a.Addr]; h != nil {
			h.metric, h.reachable = a.Metric, a.Reachable
			changed[h] = true
		}
	}
	r.revalidate(func(s *AttrSet) bool { return changed[s.via] })
}

// acquireNextHop uses the answer if addr is new.
func (r *RIB) acquireNextHop(addr netip.Addr, answer Resolution) (*nextHop, error) {
	h := r.nextHops[addr]
	if h == nil {
		if answer.Addr != addr {
			return nil, &UnresolvedError{addr}
		}
		h = &nextHop{addr: addr, metric: answer.Metric, reachable: answer.Reachable}
		r.nextHops[addr] = h
	}
	h.refs++
	return h, nil
}

func (r *RIB) releaseNextHop(h *nextHop) {
	h.refs--
	if h.refs == 0 {
		delete(r.nextHops, h.addr)
	}
}
