package explain

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"vtpe/cmd/vtpe/internal/cli/state"
	"vtpe/cmd/vtpe/internal/cli/text"
)

// Reasons that a route is not used. The model has more, which keep its names.
const (
	noMatchingTarget = "NO_MATCHING_TARGET"
	oneWayMembership = "ONE_WAY_MEMBERSHIP"
	interfaceDown    = "INTERFACE_DOWN"
	notConnected     = "NEXT_HOP_NOT_CONNECTED"
	notBest          = "NOT_BEST"
)

// unused is a route that covers the address, and that the packet does not take.
type unused struct {
	Prefix  netip.Prefix `json:"prefix"`
	Source  string       `json:"source"`
	RD      string       `json:"route-distinguisher,omitempty"`
	NextHop netip.Addr   `json:"next-hop,omitzero"`
	Targets []string     `json:"route-targets"`
	Reason  string       `json:"reason"`
	Detail  string       `json:"detail"`
}

// rank is lowest for what was surely meant for this VRF. Where customers share
// addresses, a route with other targets may well be another customer's.
func (u *unused) rank() int {
	return slices.Index([]string{oneWayMembership, notBest, noMatchingTarget}, u.Reason)
}

func (q *lookup) findUnused(ctx context.Context) error {
	for _, find := range []func(context.Context) error{q.unusedLocal, q.unusedFromBGP, q.unusedOfOtherVRFs} {
		if err := find(ctx); err != nil {
			return err
		}
	}
	slices.SortStableFunc(q.Unused, func(a, b unused) int {
		return cmp.Or(
			a.rank()-b.rank(),
			b.Prefix.Bits()-a.Prefix.Bits(),
			text.CompareNatural(a.RD, b.RD),
			a.NextHop.Compare(b.NextHop),
		)
	})
	// Two reflectors send the same route.
	q.Unused = slices.CompactFunc(q.Unused, func(a, b unused) bool {
		return a.Prefix == b.Prefix && a.Source == b.Source && a.Detail == b.Detail
	})
	return nil
}

func (q *lookup) add(u unused, format string, args ...any) {
	u.Targets, u.Detail = append([]string{}, u.Targets...), fmt.Sprintf(format, args...)
	q.Unused = append(q.Unused, u)
}

// longer reports whether a prefix that covers the address would beat the route's.
func (q *lookup) longer(p netip.Prefix) bool {
	return q.route == nil || p.Bits() > q.route.Prefix.Bits()
}

// unusedLocal finds the subnets and static routes that are configured and not in the table.
func (q *lookup) unusedLocal(ctx context.Context) error {
	displaced := func(p netip.Prefix) bool {
		return q.longer(p) || p == q.route.Prefix && (q.route.Protocol == "BGP" || q.route.From != "")
	}
	for _, s := range q.subnets {
		p, down := s.Address.Masked(), s.Status == "DOWN" || s.Status == "NOT_PRESENT"
		if down && p.Contains(q.Address) && displaced(p) {
			u := unused{Prefix: p, Source: "the subnet of " + s.Interface, Reason: interfaceDown}
			q.add(u, "interface %s is %s", s.Interface, text.Words(s.Status))
		}
	}
	statics, err := state.Statics(ctx, q.client, q.VRF, q.covering)
	for _, s := range statics {
		// One whose next hop is connected has lost to BGP by its preference.
		connected := slices.ContainsFunc(q.subnets, func(n state.Subnet) bool {
			return n.Status == "UP" && n.Address.Contains(s.NextHop) && !s.NextHop.IsLinkLocalUnicast()
		})
		if s.NextHop.IsValid() && !connected && displaced(s.Prefix) {
			u := unused{Prefix: s.Prefix, Source: "a static route", NextHop: s.NextHop, Reason: notConnected}
			q.add(u, "%s", q.notConnected(s.NextHop))
		}
	}
	return err
}

func (q *lookup) notConnected(hop netip.Addr) string {
	return fmt.Sprintf("its next hop %s is in no subnet of %s whose interface is up", hop, q.VRF)
}

func (q *lookup) unusedFromBGP(ctx context.Context) error {
	excluded, err := state.UnusedRoutes(ctx, q.client, q.VRF, q.covering)
	if err != nil {
		return err
	}
	for _, x := range excluded {
		q.addExcluded(x)
	}
	var tunnels []state.Tunnel
	longerNotImported := func(r state.Received) bool { return len(q.imported(r.Targets)) == 0 && q.longer(r.Prefix) }
	if slices.ContainsFunc(q.received, longerNotImported) {
		if tunnels, err = state.TunnelStates(ctx, q.client, state.TunnelKey{VRF: q.VRF}); err != nil {
			return err
		}
	}
	for _, r := range q.received {
		isExcluded := slices.ContainsFunc(excluded, func(x state.UnusedRoute) bool { return sameRoute(x, &r) })
		if !isExcluded && !slices.ContainsFunc(q.NextHops, func(h nextHop) bool { return q.comesFrom(&h, &r) }) {
			q.addReceived(&r, tunnels)
		}
	}
	return nil
}

func sameRoute(x state.UnusedRoute, r *state.Received) bool {
	return x.Prefix == r.Prefix && x.RD == r.RD && x.NextHop == r.NextHop
}

func (q *lookup) addExcluded(x state.UnusedRoute) {
	u := unused{Prefix: x.Prefix, Source: fromPE(x.NextHop, x.RD), RD: x.RD, NextHop: x.NextHop, Reason: x.Reason}
	if x.RD == "" {
		u.Source = "from a customer's router"
	} else if x.NextHop == cmp.Or(q.transport.Public, q.transport.Source) {
		u.Source = "from this PE, RD " + x.RD
	}
	if i := slices.IndexFunc(q.received, func(r state.Received) bool { return sameRoute(x, &r) }); i >= 0 {
		u.Targets = q.received[i].Targets
	}
	switch x.Reason {
	case "":
		u.Reason = noTunnel
		q.add(u, "its label is reserved, or its next hop is not of the source address's family")
	case "WAITING_FOR_LABEL":
		q.add(u, "%s has wait-for-label, and that VRF has offered a VT but has not sent its label", q.VRF)
	case notConnected:
		q.add(u, "%s", q.notConnected(x.NextHop))
	default:
		q.add(u, "%s", cmp.Or(reasonTexts[x.Reason], text.Words(x.Reason)))
	}
}

func fromPE(pe netip.Addr, rd string) string { return fmt.Sprintf("from PE %s, RD %s", pe, rd) }

func (q *lookup) addReceived(r *state.Received, tunnels []state.Tunnel) {
	u := unused{
		Prefix: r.Prefix, Source: fromPE(r.NextHop, r.RD),
		RD: r.RD, NextHop: r.NextHop, Targets: r.Targets, Reason: r.Invalid,
	}
	oneWay := func(t state.Tunnel) bool { return t.PE == r.NextHop && t.RD == r.RD && onlyInbound(t) }
	switch notImported := len(q.imported(r.Targets)) == 0; {
	case notImported && !q.longer(r.Prefix):
	case notImported && slices.ContainsFunc(tunnels, oneWay):
		u.Reason = oneWayMembership
		q.add(u, "that VRF imports %s's routes, but %s", q.VRF, q.mismatch(r.Targets))
	case notImported:
		u.Reason = noMatchingTarget
		q.add(u, "%s", q.mismatch(r.Targets))
	case r.Invalid == "NEXT_HOP_UNREACHABLE":
		q.add(u, "the host's main table has no route to %s by a link with a carrier", r.NextHop)
	case r.Invalid == "REJECTED_IMPORT_POLICY":
		q.add(u, "the import policy of neighbor %s rejects it", r.Neighbor)
	case r.Invalid != "":
		q.add(u, "%s", cmp.Or(reasonTexts[r.Invalid], text.Words(r.Invalid)))
	case !q.longer(r.Prefix):
		u.Reason = notBest
		q.add(u, "%s", reasonTexts[notBest])
	}
}

// onlyInbound reports whether the remote VRF imports ours, and ours does not import it.
func onlyInbound(t state.Tunnel) bool {
	// A PE of the first release gives no label for measurement alone.
	return t.Direction == "BACKWARD" || t.Status == "ONE_WAY" && t.LocalLabel != nil && t.RemoteLabel == nil
}

func (q *lookup) mismatch(targets []string) string {
	return fmt.Sprintf("the route has %s, and %s imports %s",
		describeTargets(targets), q.VRF, describeTargets(q.vrf.Import))
}

func describeTargets(targets []string) string {
	switch len(targets) {
	case 0:
		return "no route target"
	case 1:
		return "route target " + targets[0]
	}
	return "route targets " + strings.Join(targets, ", ")
}

// unusedOfOtherVRFs finds what other VRFs of this PE export, which no neighbor has sent.
func (q *lookup) unusedOfOtherVRFs(ctx context.Context) error {
	if q.route != nil {
		return nil
	}
	routes, err := state.Routes(ctx, q.client, "", q.covering)
	routes = slices.DeleteFunc(routes, func(r state.Route) bool {
		return r.From != "" || len(r.NextHops) > 0 && r.NextHops[0].Kind == state.ToPE
	})
	if err != nil || len(routes) == 0 {
		return err
	}
	vrfs, err := state.VRFs(ctx, q.client, "")
	for _, r := range routes {
		i := slices.IndexFunc(vrfs, func(v state.VRF) bool { return v.Name == r.VRF })
		if i >= 0 && len(vrfs[i].Export) > 0 && len(q.imported(vrfs[i].Export)) == 0 {
			v := vrfs[i]
			u := unused{
				Prefix: r.Prefix, Source: "from VRF " + v.Name + " of this PE",
				RD: v.RD, Targets: v.Export, Reason: noMatchingTarget,
			}
			q.add(u, "%s", q.mismatch(v.Export))
		}
	}
	return err
}
