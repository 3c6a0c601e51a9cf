package l3vpn

import (
	"maps"
	"net/netip"
	"slices"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

// An aggregate is a route of the VRF's own for as long as it has a contributor: a longer connected,
// static or CE route within it. It discards, so a packet for the part that no route covers cannot follow a
// default route back to where it came from (RFC 4632 section 5.1). Imported routes do not contribute,
// since what a VRF exports must not depend on them.

// Aggregates are the aggregates of a VRF.
type Aggregates struct {
	Prefixes []netip.Prefix
	// AS and RouterID are for the AGGREGATOR attribute. There is none if AS is zero.
	AS       uint32
	RouterID netip.Addr
}

type aggregates struct {
	contributors map[wire.Prefix]int // for each that is configured
	lengths      []int               // of those, sorted
	attributes   *wire.Attributes
}

// discard is what the Forwarder is given for an aggregate.
var discard = []Via{{}}

func (a *aggregates) active(p wire.Prefix) bool { return a.contributors[p] > 0 }

// covering visits the aggregates to which a route for p would contribute.
func (a *aggregates) covering(p wire.Prefix, visit func(wire.Prefix)) {
	for _, length := range a.lengths {
		if length >= p.IP().Bits() {
			return
		}
		shorter := wire.PrefixFrom(netip.PrefixFrom(p.IP().Addr(), length).Masked())
		if _, configured := a.contributors[shorter]; configured {
			visit(shorter)
		}
	}
}

func (a *aggregates) origin() rib.Origin {
	return rib.Origin{Attributes: a.attributes, Protocol: policy.Aggregate}
}

// countContributor is told whether the VRF has a connected, static or CE route for p. It may select and
// export other routes, so no scratch space may be in use.
func (s *Service) countContributor(v *vrf, p wire.Prefix, r *route, contributes bool) {
	if contributes == r.contributes {
		return
	}
	r.contributes = contributes
	a := &v.aggregates
	a.covering(p, func(aggregate wire.Prefix) {
		was := a.active(aggregate)
		if contributes {
			a.contributors[aggregate]++
		} else {
			a.contributors[aggregate]--
		}
		if a.active(aggregate) != was {
			s.aggregateChanged(v, aggregate)
		}
	})
}

func (s *Service) aggregateChanged(v *vrf, p wire.Prefix) {
	v.route(p)
	s.ownChanged(v, p)
}

// setAggregates counts the contributors afresh if the aggregates are edited. It returns the prefixes for
// which the caller must call aggregateChanged.
func (v *vrf) setAggregates(c Aggregates) []wire.Prefix {
	old := v.Aggregates
	if slices.Equal(c.Prefixes, old.Prefixes) && c.AS == old.AS && c.RouterID == old.RouterID {
		return nil
	}
	a := aggregates{contributors: map[wire.Prefix]int{}, attributes: wire.Aggregate(c.AS, c.RouterID)}
	for _, p := range c.Prefixes {
		a.contributors[wire.PrefixFrom(p)] = 0
		a.lengths = append(a.lengths, p.Bits())
	}
	slices.Sort(a.lengths)
	a.lengths = slices.Compact(a.lengths)
	if len(a.lengths) > 0 {
		for p, r := range v.routes.All() { // without yielding, or the counts would miss a change
			if r.contributes {
				a.covering(p, func(aggregate wire.Prefix) { a.contributors[aggregate]++ })
			}
		}
	}
	changed := slices.Collect(maps.Keys(v.aggregates.contributors))
	v.aggregates = a
	return slices.AppendSeq(changed, maps.Keys(a.contributors))
}
