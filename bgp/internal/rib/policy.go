package rib

import (
	"encoding/binary"
	"net/netip"
	"reflect"

	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

// PeerPolicy is what is done to one family's routes on their way from and to a
// peer. It can change while the session lasts.
type PeerPolicy struct {
	In  Inbound
	Out Outbound
}

// Inbound is the policy for received routes.
type Inbound struct {
	Policy     *policy.Chain
	AllowOwnAS uint8
	InstanceAS uint32 // ours too, if the session has another
	Discard    uint8  // the type code of a transitive attribute, or zero
	// For a CE's routes: the mark that they get, and the code points that they lose.
	SiteOfOrigin wire.SiteOfOrigin
	CodePoints   wire.CodePoints
}

// Outbound is the policy for routes that are sent.
type Outbound struct {
	Policy        *policy.Chain
	ReplacePeerAS bool
	SiteOfOrigin  wire.SiteOfOrigin // routes with this mark are not sent
	Strip         wire.CodePoints   // zero to leave tunnel address prefixes in
	NextHop       netip.Addr        // zero to leave it
	Private       PrivateAS
	DefaultRoute  bool // for a CE
	Drain         bool // the routes that lead through us get the community GRACEFUL_SHUTDOWN
}

// PrivateAS is what becomes of the private ASNs in a path that goes to another AS.
type PrivateAS struct {
	Remove      bool
	Replacement uint32 // zero for none
	Keep        uint32 // the peer's, by which it knows its own routes
}

// SetPolicy changes the policy of a family. It is applied again to the received routes as
// they came, and the peer is sent what it should now have.
func (p *Peer) SetPolicy(f wire.Family, t PeerPolicy) {
	a := p.adjRIB(p.Families[f])
	if a == nil {
		return
	}
	old := a.PeerPolicy
	a.PeerPolicy = t
	if !reflect.DeepEqual(old.In, t.In) {
		a.table.reimport(a)
	}
	if !p.suspended && !reflect.DeepEqual(old.Out, t.Out) {
		for d := range a.sent.All() {
			a.enqueue(d)
			p.rib.Yield()
		}
		a.table.dump(a)
	}
}

// importSet returns the set that import policy gives a received route, and flags for its path.
func (t *Table[K]) importSet(key K, received *AttrSet) (_ *AttrSet, flags uint32) {
	switch after := t.applyImportPolicy(received.from, key, &received.Attributes); {
	case after.Attributes == nil:
		return received, rejected | unusable
	case after.Attributes == &received.Attributes && after.NextHop == policy.NextHop{}:
		return received, 0
	default:
		return t.variant(received, after), 0
	}
}

// hasASLoop reports whether a received path has our AS too often.
func (a *adjRIB) hasASLoop(path wire.ASPath) bool {
	own := path.Count(a.peer.LocalAS)
	if a.In.InstanceAS != 0 {
		own += path.Count(a.In.InstanceAS)
	}
	return own > int(a.In.AllowOwnAS)
}

// applyImportPolicy returns no attributes for a route that is rejected.
func (t *Table[K]) applyImportPolicy(from *adjRIB, key K, a *wire.Attributes) policy.Route {
	if from.hasASLoop(a.ASPath) {
		return policy.Route{}
	}
	if whole, _ := a.Transitive(from.In.Discard); whole != nil {
		clean := *a
		clean.SetTransitive(from.In.Discard, nil)
		a = &clean
	}
	if from.traits.InVRF {
		clean := *a
		clean.RemoveProviders(from.In.CodePoints)
		if from.In.SiteOfOrigin != 0 {
			clean.AddExtCommunity(uint64(from.In.SiteOfOrigin))
		}
		a = &clean
	}
	if from.peer.peering.External && a.Steers() {
		clean := *a
		clean.RemoveSteering()
		a = &clean
	}
	if from.In.Policy == nil {
		return policy.Route{Attributes: a}
	}
	return from.In.Policy.Evaluate(policy.Route{Prefix: t.rules.prefix(key), Protocol: policy.BGP, Attributes: a})
}

// variant interns what import policy has made of a set.
func (t *Table[K]) variant(received *AttrSet, r policy.Route) *AttrSet {
	via := received.from.importedNextHop(r)
	id := binary.BigEndian.AppendUint32(append(t.rib.key[:0], variantKey), uint32(received.ref))
	id = via.AppendTo(id)
	t.rib.key = r.Append(append(id, 0), wire.Peering{AS4: true})
	s := received.from.sets[string(t.rib.key)]
	if s == nil {
		s = t.addSet(received.from, t.rib.key, received.via, r.Attributes)
		if via.IsValid() {
			s.via = &nextHop{addr: via, reachable: true}
		}
		s.base = received
		received.variants++
	}
	return s
}

// importedNextHop returns the next hop that policy has given a CE's route, or zero.
func (a *adjRIB) importedNextHop(r policy.Route) netip.Addr {
	switch {
	case !a.traits.InVRF:
		return netip.Addr{}
	case r.NextHop.Peer && a.peer.Address.Is4() == r.Prefix.Addr().Is4():
		return a.peer.Address.WithZone("")
	}
	return r.NextHop.Addr
}

// reimport lists the paths first, since they move from set to set.
func (t *Table[K]) reimport(a *adjRIB) {
	paths := make([]ref, 0, a.received)
	t.walkPaths(func(s *AttrSet) bool { return s.from == a }, func(r ref, _ *path) { paths = append(paths, r) })
	for _, r := range paths {
		// The path may have gone since, and another may have its place.
		if p := t.paths.At(r); p.set != 0 && t.setOf(p).from == a {
			s, flags := t.importSet(t.dests.Key(p.dest), t.setOf(p).asReceived())
			t.put(p.dest, s, p.label&^(rejected|unusable)|flags)
		}
		t.rib.Yield()
	}
}
