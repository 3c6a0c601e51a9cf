package rib

import (
	"errors"
	"fmt"
	"net/netip"

	"vtpe/bgp/wire"
)

// Receive applies the body of an UPDATE. An error is a *wire.Notification, and
// must end the session.
func (p *Peer) Receive(body []byte) error {
	u := &p.rib.update
	if err := u.Split(body); err != nil {
		return err
	}
	if a := p.adjacencyOf(u.Unreach); a != nil {
		a.complete = a.complete || u.EndOfRIB()
		if err := a.table.withdraw(a, u.Unreach.NLRI); err != nil {
			return err
		}
	}
	if a := p.adjacencyOf(u.Reach); a != nil {
		return a.table.announce(a, u)
	}
	return nil
}

func (p *Peer) adjacencyOf(r wire.Routes) *adjacency {
	if !r.Present {
		return nil
	}
	a := p.adjacency(r.Code)
	if a == nil && len(r.NLRI) > 0 {
		p.complain("ignoring routes of a family that was not negotiated", "afi", r.Code.AFI, "safi", r.Code.SAFI)
	}
	return a
}

func (t *Table[K]) withdraw(a *adjacency, nlri []byte) error {
	for len(nlri) > 0 {
		key, _, rest, err := t.parse(t.family, nlri)
		if err != nil {
			return err
		}
		t.remove(t.find(key, t.hash(key)), a)
		nlri = rest
	}
	return nil
}

func (t *Table[K]) announce(a *adjacency, u *wire.Update) error {
	s, err := t.intern(a, u)
	if _, fatal := errors.AsType[*wire.Notification](err); fatal {
		return err
	}
	if err != nil {
		if !errors.Is(err, errLoop) {
			a.peer.complain("treating a malformed UPDATE as a withdrawal", "family", t.family, "cause", err)
		}
		return t.withdraw(a, u.Reach.NLRI)
	}
	defer t.releaseSet(s)
	for nlri := u.Reach.NLRI; len(nlri) > 0; {
		key, label, rest, err := t.parse(t.family, nlri)
		if err != nil {
			return err
		}
		if t.rules.known(key) {
			t.put(key, s, label)
		}
		nlri = rest
	}
	return nil
}

var errLoop = errors.New("the route has been here before")

// intern returns the set of an UPDATE's routes. It decodes only what is new.
func (t *Table[K]) intern(from *adjacency, u *wire.Update) (*Set, error) {
	via, err := wire.ParseNextHop(t.family, u.Reach.NextHop)
	if err != nil {
		return nil, err
	}
	if u.Malformed != nil {
		return nil, u.Malformed
	}
	hop := via.As16()
	t.rib.key = append(append(t.rib.key[:0], hop[:]...), u.Attributes...)
	if s := from.sets[string(t.rib.key)]; s != nil {
		return s, nil
	}
	a, err := wire.ParseAttributes(u.Attributes, from.peer.peering)
	if err != nil {
		return nil, err
	}
	if err := from.peer.admit(via, &a); err != nil {
		return nil, err
	}
	return t.addSet(from, t.rib.key, t.rib.holdNextHop(via), &a), nil
}

// admit refuses what cannot become usable for as long as the session lasts.
func (p *Peer) admit(via netip.Addr, a *wire.Attributes) error {
	switch {
	case via.IsUnspecified() || via.IsMulticast():
		return fmt.Errorf("next hop %v", via)
	case p.peering.External && a.ASPath.Neighbor() != p.AS:
		return fmt.Errorf("AS_PATH does not begin with the peer's AS %d", p.AS)
	case a.ASPath.Contains(p.LocalAS) || a.OriginatorID == number(p.LocalID):
		return errLoop
	}
	return nil
}
