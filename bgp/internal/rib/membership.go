package rib

import (
	"cmp"
	"slices"

	"vtpe/bgp/wire"
)

// A peer is sent one path of a membership, which stands for all those who want its routes. Two
// things follow. The path is chosen for each peer: if only the best were passed on, the peer that
// gave it would never learn that others want the same target. And no router further on may take it
// for a loop unless it would take every one of those paths for one, so the clusters and ASes that
// only some of them have been through are masked.

// maxMasked is the longest CLUSTER_LIST or AS_PATH that is masked. Masking keeps the length, so a
// membership that circles with nobody behind it outgrows this, and is then seen to be a loop.
const maxMasked = 8

type membershipRules struct {
	plainRules[wire.Membership]
	table *Table[wire.Membership]
}

func newMembershipTable(r *RIB, f family) table {
	t := newTable(r, f, wire.ParseMembership)
	t.rules = membershipRules{table: t}
	t.Watch(func(m wire.Membership, before, after Path) {
		switch {
		case before.AttrSet == nil:
			after.from.peer.updateFilter(m, +1)
		case after.AttrSet == nil:
			before.from.peer.updateFilter(m, -1)
		}
		t.queueKey(m, true)
	})
	return t
}

// requeueReflectedMemberships follows a change of our clusters.
func (r *RIB) requeueReflectedMemberships() {
	reflected := func(s *AttrSet) bool { return len(s.ClusterList) > 0 }
	r.memberships.Each(reflected, func(m wire.Membership, _ Path) { r.memberships.queueKey(m, true) })
}

func (membershipRules) retraces(wire.Membership) bool { return true }

func (m membershipRules) recipients(d ref, key wire.Membership, _ *AttrSet) recipients {
	return recipients{pick: func(to *adjRIB) *AttrSet { return m.pick(d, key, to) }}
}

// pick returns the set with which a peer is sent a membership, or nil.
func (m membershipRules) pick(d ref, key wire.Membership, to *adjRIB) *AttrSet {
	t := m.table
	paths := make([]*AttrSet, 0, 16)
	for r := t.dests.At(d).first; r != 0; r = t.paths.At(r).next {
		switch s := t.usablePath(t.paths.At(r)).AttrSet; {
		case s == nil || !to.accepts(s):
		case s.Local():
			if t.rib.requested[key]&to.peer.serves != 0 || key.Bits == 0 && t.rib.feedsUnconstrained(to.peer) {
				return s
			}
		case t.rib.looped(s) && !to.peer.peering.External:
		case s.from.peer.serves&to.peer.serves != 0:
			paths = append(paths, s)
		}
	}
	if len(paths) == 0 {
		return nil
	}
	best := slices.MinFunc(paths, compareLength)
	if !to.peer.peering.External {
		best = maskClusters(best, paths, to.peer)
	}
	if key.Bits == 0 { // any other names its AS, which has the shortest way to all who ask in that name
		best = maskASes(best, paths)
	}
	return best
}

// compareLength prefers the shortest way, so that choosing for each peer cannot oscillate.
func compareLength(a, b *AttrSet) int {
	return cmp.Or(
		cmp.Compare(a.ASPath.Len(), b.ASPath.Len()),
		cmp.Compare(len(a.ClusterList), len(b.ClusterList)),
		a.Neighbor().Compare(b.Neighbor()),
	)
}

// maskClusters puts our own cluster for each that one of the paths has not been through.
func maskClusters(best *AttrSet, paths []*AttrSet, to *Peer) *AttrSet {
	if len(best.ClusterList) > maxMasked {
		return best
	}
	for i, id := range best.ClusterList {
		if slices.ContainsFunc(paths, func(s *AttrSet) bool { return !slices.Contains(s.ClusterList, id) }) {
			a := best.Attributes
			a.ClusterList = slices.Clone(a.ClusterList)
			a.ClusterList[i] = idToUint32(cmp.Or(best.from.peer.ClusterID, to.ClusterID, to.LocalID))
			best = best.With(&a)
		}
	}
	return best
}

// maskASes puts AS_TRANS, which is no router's, for each AS that one of the paths has not been through.
func maskASes(best *AttrSet, paths []*AttrSet) *AttrSet {
	if best.ASPath.Len() > maxMasked {
		return best
	}
	for _, segment := range best.ASPath {
		for _, as := range segment.ASNs {
			if slices.ContainsFunc(paths, func(s *AttrSet) bool { return s.ASPath.Count(as) == 0 }) {
				a := best.Attributes
				a.ASPath = a.ASPath.Replace(as, wire.ASTrans)
				best = best.With(&a)
			}
		}
	}
	return best
}
