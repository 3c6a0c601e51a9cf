package state

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"strings"
	"unique"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/text"
	"vtpe/internal/model"
)

// Candidate routes, whether or not a VRF forwards by them.

// Received is a VPN route that a neighbor has sent.
type Received struct {
	RD       string       `json:"route-distinguisher"`
	Prefix   netip.Prefix `json:"prefix"`
	Neighbor netip.Addr   `json:"neighbor"`
	NextHop  netip.Addr   `json:"next-hop"`
	Label    uint64       `json:"label"`
	Targets  []string     `json:"route-targets"` // routes share them
	Best     bool         `json:"best"`
	Invalid  string       `json:"invalid-reason,omitempty"`
}

// ReceivedRoutes returns those with one RD or, for "", with any, that pass keep.
func ReceivedRoutes(
	ctx context.Context, c *client.Client, rd string, p Prefixes, keep func(*Received) bool,
) (all []Received, err error) {
	targets := map[string][]string{}
	err = c.Read(ctx, func(e client.Entry) {
		r := Received{
			RD:       unique.Make(e.Text(model.VPNRouteRouteDistinguisher)).Value(),
			Prefix:   e.Prefix(model.VPNRoutePrefix),
			Neighbor: e.Addr(model.VPNRouteNeighbor),
			NextHop:  e.Addr(model.VPNRouteNextHop),
			Label:    e.Count(model.VPNRouteLabel),
			Targets:  e.Texts(model.VPNRouteRouteTargets),
			Best:     e.Is(model.VPNRouteBest),
			Invalid:  e.Text(model.VPNRouteInvalidReason),
		}
		if !p.includes(r.Prefix) || !keep(&r) {
			return
		}
		id := strings.Join(r.Targets, " ")
		if targets[id] == nil {
			targets[id] = sorted(r.Targets)
		}
		r.Targets = targets[id]
		all = append(all, r)
	}, p.paths(func(prefix netip.Prefix) client.Path {
		keys := []string{model.VPNRouteKeyRouteDistinguisher, rd, model.VPNRouteKeyPrefix, text.IP(prefix)}
		return bgp(Global).To(model.VPNRoute, keys...).At(model.VPNRouteState)
	})...)
	slices.SortFunc(all, func(a, b Received) int {
		return cmp.Or(text.CompareNatural(a.RD, b.RD), a.Prefix.Compare(b.Prefix), a.Neighbor.Compare(b.Neighbor))
	})
	return all, err
}

// UnusedRoute is a route that has reached a VRF, but is excluded from best-path selection.
type UnusedRoute struct {
	Prefix  netip.Prefix
	RD      string // empty for one from a customer's router
	NextHop netip.Addr
	Reason  string
}

// UnusedRoutes returns those of a VRF, in no order.
func UnusedRoutes(ctx context.Context, c *client.Client, vrf string, p Prefixes) (all []UnusedRoute, err error) {
	err = c.Read(ctx, func(e client.Entry) {
		all = append(all, UnusedRoute{
			Prefix:  e.Prefix(model.UnusedRoutePrefix),
			RD:      e.Text(model.UnusedRouteRouteDistinguisher),
			NextHop: e.Addr(model.UnusedRouteNextHop),
			Reason:  e.Text(model.UnusedRouteReason),
		})
	}, p.paths(func(prefix netip.Prefix) client.Path {
		route := instance(vrf).To(model.UnusedRoute, model.UnusedRouteKeyPrefix, text.IP(prefix))
		return route.At(model.UnusedRouteState)
	})...)
	return all, err
}

// Static is one next hop of a static route that is configured.
type Static struct {
	Prefix  netip.Prefix
	NextHop netip.Addr // zero for DROP
}

// Statics returns those of a VRF that are not disabled, in no order.
func Statics(ctx context.Context, c *client.Client, vrf string, p Prefixes) (all []Static, err error) {
	protocol := instance(vrf).To(model.Protocol, model.ProtocolKeyIdentifier, "STATIC")
	paths := p.paths(func(prefix netip.Prefix) client.Path {
		static := protocol.To(model.Static, model.StaticKeyPrefix, text.IP(prefix))
		return static.To(model.StaticNextHop).At(model.StaticNextHopNextHop)
	})
	enabled := map[string]bool{}
	err = c.Read(ctx, func(e client.Entry) {
		name := e.Key(model.Protocol, model.ProtocolKeyName)
		if e.Of(model.Protocol) {
			enabled[name] = e.Is(model.ProtocolEnabled)
			return
		}
		prefix, err := netip.ParsePrefix(e.Key(model.Static, model.StaticKeyPrefix))
		if err == nil && enabled[name] {
			all = append(all, Static{prefix, e.Addr(model.StaticNextHopNextHop)})
		}
	}, slices.Insert(paths, 0, protocol.At(model.ProtocolEnabled))...)
	return all, err
}
