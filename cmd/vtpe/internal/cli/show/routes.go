package show

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/state"
	"vtpe/cmd/vtpe/internal/cli/text"
)

// Routes is the VRFs' forwarding tables, or the VPN routes that neighbors have sent.
func Routes(ctx context.Context, c *client.Client, o Options, w io.Writer) error {
	switch {
	case o.Received && o.VRF != "":
		return errors.New("received routes belong to no VRF: give --rd, or ask `vtpe explain VRF ADDRESS`")
	case o.Received:
		return received(ctx, c, o, w)
	case o.Unhealthy:
		return errors.New("a VRF's table has only usable routes: --unhealthy goes with --received")
	}
	if err := o.requireVRF(ctx, c); err != nil {
		return err
	}
	routes, err := state.Routes(ctx, c, o.VRF, o.prefixes())
	if err != nil {
		return err
	}
	if o.PE.IsValid() || o.RD != "" {
		routes = filter(routes, func(r state.Route) bool {
			return slices.ContainsFunc(r.NextHops, func(h state.NextHop) bool {
				return h.Kind == state.ToPE && o.passesPE(h.Address) && (o.RD == "" || h.RD == o.RD)
			})
		})
	}
	return writeLines(w, o, "routes", routes, routeLines, routeColumns)
}

// routeLine is a route with one of its next hops.
type routeLine struct {
	*state.Route
	hop *state.NextHop
}

func routeLines(routes []state.Route) []routeLine {
	lines, none := make([]routeLine, 0, len(routes)), new(state.NextHop)
	for i, r := range routes {
		if len(r.NextHops) == 0 {
			lines = append(lines, routeLine{&routes[i], none})
		}
		for j := range r.NextHops {
			lines = append(lines, routeLine{&routes[i], &r.NextHops[j]})
		}
	}
	return lines
}

var (
	protocolNames = map[string]string{
		"BGP": "bgp", "STATIC": "static", "DIRECTLY_CONNECTED": "connected", "LOCAL_AGGREGATE": "aggregate",
	}
	kindNames = map[string]string{"": "drop", state.ToSubnet: "subnet", state.ToBorder: "border"}
)

var routeColumns = []text.Column[routeLine]{
	column("VRF", text.Left, func(l *routeLine) string { return l.VRF }),
	column("PREFIX", text.Left, func(l *routeLine) string { return l.Prefix.String() }),
	column("ORIGIN", text.Left, func(l *routeLine) string { return cmp.Or(protocolNames[l.Protocol], l.Protocol) }),
	column("FROM-VRF", text.Optional, func(l *routeLine) string { return l.From }),
	column("TO", text.Left, func(l *routeLine) string { return cmp.Or(kindNames[l.hop.Kind], l.hop.Kind) }),
	column("NEXT-HOP", text.Left, func(l *routeLine) string { return cmp.Or(l.hop.VRF, text.IP(l.hop.Address)) }),
	column("INTERFACE", text.Optional, func(l *routeLine) string { return l.hop.Interface }),
	column("RD", text.Optional, func(l *routeLine) string { return l.hop.RD }),
	column("LABEL", text.Optional|text.Right, func(l *routeLine) string { return text.Exact(l.hop.Label) }),
	column("SPREAD", text.Optional, func(l *routeLine) string { return text.IP(l.hop.Spread) }),
	column("NOTE", text.Optional, func(l *routeLine) string {
		switch {
		case l.hop.Backup:
			return "backup"
		case l.hop.Steered:
			return "steered"
		case len(l.NextHops) > 1 && !l.NextHops[1].Backup:
			return "multipath"
		}
		return ""
	}),
}

func received(ctx context.Context, c *client.Client, o Options, w io.Writer) error {
	type R = state.Received
	routes, err := state.ReceivedRoutes(ctx, c, o.RD, o.prefixes(), func(r *R) bool {
		return o.passesPE(r.NextHop) && (!o.Unhealthy || r.Invalid != "")
	})
	if err != nil {
		return err
	}
	return write(w, o, "received routes", routes, []text.Column[R]{
		column("RD", text.Left, func(r *R) string { return r.RD }),
		column("PREFIX", text.Left, func(r *R) string { return r.Prefix.String() }),
		column("NEXT-HOP", text.Left, func(r *R) string { return r.NextHop.String() }),
		column("LABEL", text.Right, func(r *R) string { return text.Exact(&r.Label) }),
		column("TARGETS", text.Left, func(r *R) string { return o.abbreviate(r.Targets) }),
		column("NEIGHBOR", text.Left, func(r *R) string { return r.Neighbor.String() }),
		column("STATE", text.Left, func(r *R) string {
			if r.Best {
				return "best"
			}
			return cmp.Or(text.Words(r.Invalid), "valid")
		}),
	})
}
