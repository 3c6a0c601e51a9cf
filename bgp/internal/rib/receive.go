package rib

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"

	"vtpe/bgp/wire"
)

// Receive applies the body of an UPDATE. An error is an *UnresolvedError, or else a
// *wire.Notification that must end the session.
func (p *Peer) Receive(body []byte) error { return p.ReceiveResolved(body, Resolution{}) }

// ReceiveResolved is Receive with the underlay's answer about the UPDATE's next hop.
func (p *Peer) ReceiveResolved(body []byte, answer Resolution) error {
	p.rib.body = body
	err := p.receive(answer)
	if _, fatal := errors.AsType[*wire.Notification](err); fatal {
		p.log.Warn("a malformed UPDATE ends the session", "cause", err, "update", hex.EncodeToString(body))
	}
	p.rib.body = nil
	return err
}

func (p *Peer) receive(answer Resolution) error {
	u := &p.rib.update
	if err := u.Split(p.rib.body); err != nil {
		return err
	}
	if err := u.CheckMissingNLRI(p.peering); err != nil {
		return err
	}
	for _, routes := range [...]*wire.Routes{&u.Withdrawn, &u.Unreach} {
		if a := p.adjRIBOf(routes); a != nil {
			if u.EndOfRIB() {
				a.endOfRIBDue, p.endOfRIBDue = true, true
			}
			if err := a.table.receiveWithdrawn(a, routes.NLRI); err != nil {
				return err
			}
		}
	}
	for _, routes := range [...]*wire.Routes{&u.Announced, &u.Reach} {
		if a := p.adjRIBOf(routes); a != nil {
			if err := a.table.receiveAnnounced(a, u, routes, answer); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *Peer) adjRIBOf(r *wire.Routes) *adjRIB {
	if !r.Present {
		return nil
	}
	a := p.adjRIB(r.Code)
	if a == nil && len(r.NLRI) > 0 {
		p.log.Warn("ignoring routes of a family that was not negotiated", "afi", r.Code.AFI, "safi", r.Code.SAFI)
	}
	return a
}

// parseNLRI fills t.keys and t.labels with the routes that are worth keeping, and t.ignored with the rest.
func (t *Table[K]) parseNLRI(nlri []byte) error {
	t.keys, t.labels, t.ignored = t.keys[:0], t.labels[:0], t.ignored[:0]
	for len(nlri) > 0 {
		key, label, rest, err := t.parse(t.family, nlri)
		if err != nil {
			return err
		}
		if t.rules.known(key) {
			t.keys, t.labels = append(t.keys, key), append(t.labels, label)
		} else {
			t.ignored = append(t.ignored, key)
		}
		nlri = rest
	}
	return nil
}

func (t *Table[K]) receiveWithdrawn(a *adjRIB, nlri []byte) error {
	if err := t.parseNLRI(nlri); err != nil {
		return err
	}
	t.dests.FindEach(t.keys, func(_ int, d ref) { t.remove(d, a) })
	return nil
}

func (t *Table[K]) receiveAnnounced(a *adjRIB, u *wire.Update, routes *wire.Routes, answer Resolution) error {
	s, err := t.intern(a, u, routes, answer)
	if _, fatal := errors.AsType[*wire.Notification](err); fatal {
		return err
	}
	if _, unresolved := errors.AsType[*UnresolvedError](err); unresolved {
		return err
	}
	if err != nil {
		if !errors.Is(err, errLoop) {
			t.logMalformed(a, routes, "treating a malformed UPDATE as a withdrawal", err)
		}
		return t.receiveWithdrawn(a, routes.NLRI)
	}
	s.variants++ // so that it lasts while its routes move to other sets
	defer func() {
		s.variants--
		t.releaseSet(s)
	}()
	if err := t.parseNLRI(routes.NLRI); err != nil {
		return err
	}
	if len(t.ignored) > 0 && t.traits.TakesPolicy {
		a.peer.log.Warn("ignoring routes to loopback, link-local or multicast addresses",
			"family", t.family, "routes", fmt.Sprint(t.ignored))
	}
	var imported *AttrSet
	var flags uint32
	t.dests.InsertEach(t.keys, func(i int, d ref) {
		if i == 0 || a.In.Policy != nil { // nothing else looks at the key
			imported, flags = t.importSet(t.keys[i], s)
		}
		a.clearStale(d)
		t.put(d, imported, t.labels[i]|flags)
	})
	return nil
}

// logMalformed logs the routes and the whole of the UPDATE being received (RFC 7606 section 6).
func (t *Table[K]) logMalformed(a *adjRIB, routes *wire.Routes, message string, cause error) {
	_ = t.parseNLRI(routes.NLRI) // the caller meets the same error
	a.peer.log.Warn(message, "family", t.family, "cause", cause,
		"routes", fmt.Sprint(t.keys), "update", hex.EncodeToString(t.rib.body))
}

var errLoop = errors.New("the route has been here before")

// intern returns the set of an UPDATE's routes. It decodes only what is new.
func (t *Table[K]) intern(from *adjRIB, u *wire.Update, routes *wire.Routes, answer Resolution) (*AttrSet, error) {
	if u.Malformed != nil && routes == &u.Announced {
		return nil, u.Malformed // a bad NEXT_HOP hides no route, unlike one in MP_REACH_NLRI
	}
	via, err := from.parseNextHop(routes.NextHop)
	if err != nil {
		return nil, err
	}
	if u.Malformed != nil {
		return nil, u.Malformed
	}
	t.rib.key = appendReceivedKey(t.rib.key[:0], routes.NextHop, u.Attributes)
	if s := from.findSet(t.rib.key); s != nil {
		return s, nil
	}
	a, err := wire.ParseAttributesNoting(u.Attributes, from.peer.peering, func(cause error) {
		t.logMalformed(from, routes, "discarding a malformed attribute", cause)
	})
	if err != nil {
		return nil, err
	}
	if err := from.check(via, &a); err != nil {
		return nil, err
	}
	if t.traits.NextHopSelf || from.peer.Border != nil {
		// The underlay has nothing to say about these next hops.
		return t.addSet(from, t.rib.key, &nextHop{addr: via, reachable: true}, &a), nil
	}
	shared, err := t.rib.acquireNextHop(via, answer)
	if err != nil {
		return nil, err
	}
	return t.addSet(from, t.rib.key, shared, &a), nil
}

// check refuses what cannot become usable for as long as the session lasts.
func (a *adjRIB) check(via netip.Addr, attributes *wire.Attributes) error {
	switch p := a.peer; {
	case (via.IsUnspecified() || via.IsMulticast()) && !a.traits.Membership:
		return fmt.Errorf("next hop %v", via)
	case p.peering.External && attributes.ASPath.Neighbor() != p.AS:
		return fmt.Errorf("AS_PATH does not begin with the peer's AS %d", p.AS)
	case attributes.OriginatorID == idToUint32(p.LocalID):
		return errLoop
	}
	return a.peer.checkBorder(attributes)
}
