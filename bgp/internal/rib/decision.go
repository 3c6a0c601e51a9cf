package rib

import (
	"cmp"
	"slices"
)

// BestPath returns the index of the best of one or more sets, by RFC 4271 section
// 9.1.2.2 and RFC 4456 section 9. Of equals it takes the first.
//
// It eliminates instead of comparing pairs. MED orders only the routes from one
// neighboring AS, so the winner of pairwise comparisons would depend on the
// order in which the routes had arrived.
func BestPath(sets []*AttrSet) int {
	if len(sets) == 1 {
		return 0
	}
	top := slices.MinFunc(sets, compareBeforeMED)
	lowestMED := map[uint32]uint32{}
	for _, s := range sets {
		if compareBeforeMED(s, top) == 0 {
			if med, ok := lowestMED[s.ASPath.Neighbor()]; !ok || s.MED < med {
				lowestMED[s.ASPath.Neighbor()] = s.MED
			}
		}
	}
	best := -1
	for i, s := range sets {
		if compareBeforeMED(s, top) == 0 && s.MED == lowestMED[s.ASPath.Neighbor()] &&
			(best < 0 || compareAfterMED(s, sets[best]) < 0) {
			best = i
		}
	}
	return best
}

// ECMPPaths returns the indexes of the sets that may share traffic with the best,
// better ones first: those that only its identifier and address set apart from
// it. They come from its neighboring AS, unless anyAS.
func ECMPPaths(sets []*AttrSet, best int, anyAS bool) (equals []int) {
	b := sets[best]
	for i, s := range sets {
		beaten := func(other *AttrSet) bool {
			sameAS := other.ASPath.Neighbor() == s.ASPath.Neighbor()
			return other.MED < s.MED && sameAS && compareBeforeMED(other, s) == 0
		}
		if compareBeforeMED(s, b) == 0 && s.sourceRank() == b.sourceRank() && s.via.metric == b.via.metric &&
			(anyAS || s.ASPath.Neighbor() == b.ASPath.Neighbor()) && !slices.ContainsFunc(sets, beaten) {
			equals = append(equals, i)
		}
	}
	slices.SortStableFunc(equals, func(i, j int) int { return compareAfterMED(sets[i], sets[j]) })
	return equals
}

// compareBeforeMED is negative if a is the better, and so is compareAfterMED.
func compareBeforeMED(a, b *AttrSet) int {
	if a.shuttingDown != b.shuttingDown {
		if a.shuttingDown {
			return 1
		}
		return -1
	}
	return cmp.Or(
		cmp.Compare(b.LocalPref, a.LocalPref),
		cmp.Compare(a.ASPath.Len(), b.ASPath.Len()),
		cmp.Compare(a.Origin, b.Origin),
	)
}

func compareAfterMED(a, b *AttrSet) int {
	return cmp.Or(
		cmp.Compare(a.sourceRank(), b.sourceRank()),
		cmp.Compare(a.via.metric, b.via.metric),
		cmp.Compare(a.originator(), b.originator()),
		cmp.Compare(len(a.ClusterList), len(b.ClusterList)),
		a.Neighbor().Compare(b.Neighbor()),
	)
}

// sourceRank is "eBGP before iBGP", with two nearer sources that only a VRF meets.
func (s *AttrSet) sourceRank() int {
	switch {
	case s.FromCE():
		return 0
	case s.Local(): // another VRF's
		return 1
	case s.from.peer.peering.External:
		return 2
	}
	return 3
}

// selectBest puts the best path of d first, and queues it for the peers if it is not the
// one that was.
func (t *Table[K]) selectBest(d ref, was Path) {
	dest := t.dests.At(d)
	if dest.first != 0 && t.paths.At(dest.first).next != 0 {
		t.moveBestFirst(d)
	}
	if best := t.best(d); best != was || best.ownSteering() {
		t.queueChange(d, best, true)
		t.rules.changed(d, t.dests.Key(d), best)
	} else if best.AttrSet == nil {
		t.rules.changed(d, t.dests.Key(d), best)
	}
}

// moveBestFirst lets a route of our own beat any other.
func (t *Table[K]) moveBestFirst(d ref) {
	dest, sets := t.dests.At(d), t.rib.candidates[:0]
	for r := dest.first; r != 0; r = t.paths.At(r).next {
		if p := t.usablePath(t.paths.At(r)); p.AttrSet != nil {
			sets = append(sets, p.AttrSet)
		}
	}
	t.rib.candidates = sets
	if len(sets) == 0 {
		return
	}
	sets = withoutSteering(sets)
	winner := slices.IndexFunc(sets, (*AttrSet).Local)
	if winner < 0 {
		winner = BestPath(sets)
	}
	link := t.linkTo(d, sets[winner].from)
	best := *link
	*link = t.paths.At(best).next
	t.paths.At(best).next, dest.first = dest.first, best
}
