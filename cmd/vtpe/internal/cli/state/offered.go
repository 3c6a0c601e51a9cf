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
)

// Routes that are on offer, whether or not a VRF forwards by them.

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

// ReceivedRoutes returns those with one RD or, for "", with any, that are to be kept.
func ReceivedRoutes(ctx context.Context, c *client.Client, rd string, p Prefixes, keep func(*Received) bool) (all []Received, err error) {
	targets := map[string][]string{}
	err = c.Read(ctx, func(e client.Entry) {
		r := Received{
			RD: unique.Make(e.Text("state/route-distinguisher")).Value(), Prefix: e.Prefix("state/prefix"),
			Neighbor: e.Addr("state/neighbor"), NextHop: e.Addr("state/next-hop"), Label: e.Count("state/label"),
			Targets: e.Texts("state/route-targets"), Best: e.Is("state/best"), Invalid: e.Text("state/invalid-reason"),
		}
		if !p.admit(r.Prefix) || !keep(&r) {
			return
		}
		id := strings.Join(r.Targets, " ")
		if targets[id] == nil {
			targets[id] = inOrder(r.Targets)
		}
		r.Targets = targets[id]
		all = append(all, r)
	}, p.paths(func(prefix netip.Prefix) client.Path {
		return bgp(Global).To("rib/vpn-routes/route", "route-distinguisher", rd, "prefix", text.IP(prefix)).To("state")
	})...)
	slices.SortFunc(all, func(a, b Received) int {
		return cmp.Or(text.Natural(a.RD, b.RD), a.Prefix.Compare(b.Prefix), a.Neighbor.Compare(b.Neighbor))
	})
	return all, err
}

// Hindered is a route that has reached a VRF, and is kept out of its choice.
type Hindered struct {
	Prefix  netip.Prefix
	RD      string // empty for one from a customer's router
	NextHop netip.Addr
	Reason  string
}

// HinderedRoutes returns those of a VRF, in no order.
func HinderedRoutes(ctx context.Context, c *client.Client, vrf string, p Prefixes) (all []Hindered, err error) {
	err = c.Read(ctx, func(e client.Entry) {
		all = append(all, Hindered{e.Prefix("state/prefix"), e.Text("state/route-distinguisher"), e.Addr("state/next-hop"), e.Text("state/reason")})
	}, p.paths(func(prefix netip.Prefix) client.Path {
		return instance(vrf).To("afts/unused-routes/unused-route", "prefix", text.IP(prefix)).To("state")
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
	protocol := instance(vrf).To("protocols/protocol", "identifier", "STATIC")
	paths := p.paths(func(prefix netip.Prefix) client.Path {
		return protocol.To("static-routes/static", "prefix", text.IP(prefix)).To("next-hops/next-hop/state/next-hop")
	})
	enabled := map[string]bool{}
	err = c.Read(ctx, func(e client.Entry) {
		if name := e.Key("protocol", "name"); e.Name() == "protocol" {
			enabled[name] = e.Is("state/enabled")
		} else if prefix, err := netip.ParsePrefix(e.Key("static", "prefix")); err == nil && enabled[name] {
			all = append(all, Static{prefix, e.Addr("state/next-hop")})
		}
	}, slices.Insert(paths, 0, protocol.To("state/enabled"))...)
	return all, err
}
