package state

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"unique"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/text"
	"vtpe/internal/model"
)

// Route is a route that a VRF forwards by.
type Route struct {
	VRF      string       `json:"vrf"`
	Prefix   netip.Prefix `json:"prefix"`
	Protocol string       `json:"origin-protocol"`
	From     string       `json:"origin-network-instance,omitempty"`
	NextHops []NextHop    `json:"next-hops"` // none if it discards; routes share them

	group uint64
}

// Prefixes picks routes. The zero Prefixes picks all.
type Prefixes struct {
	Exact  []netip.Prefix // which the daemon looks up
	Within netip.Prefix   // for which it sends all of that family
}

// Covering picks the prefixes that have an address, down to a length.
func Covering(a netip.Addr, shortest int) (p Prefixes) {
	for bits := a.BitLen(); bits >= shortest; bits-- {
		p.Exact = append(p.Exact, netip.PrefixFrom(a, bits).Masked())
	}
	return p
}

// paths calls for one path with each exact prefix, or for one with the zero prefix.
func (p Prefixes) paths(path func(netip.Prefix) client.Path) (paths []client.Path) {
	if len(p.Exact) == 0 {
		return []client.Path{path(netip.Prefix{})}
	}
	for _, prefix := range p.Exact {
		paths = append(paths, path(prefix))
	}
	return paths
}

func (p Prefixes) includes(prefix netip.Prefix) bool {
	return !p.Within.IsValid() || prefix.Bits() >= p.Within.Bits() && p.Within.Contains(prefix.Addr())
}

// entryPath takes the family from another prefix, since the first may be zero.
// The leaves of both families have the same paths.
func entryPath(vrf string, prefix, family netip.Prefix) client.Path {
	list := model.IPv6Entry
	if family.Addr().Is4() {
		list = model.IPv4Entry
	}
	return instance(vrf).To(list, model.IPv4EntryKeyPrefix, text.IP(prefix)).At(model.IPv4EntryState)
}

// Routes returns those of one VRF or, for "", of all.
func Routes(ctx context.Context, c *client.Client, vrf string, p Prefixes) ([]Route, error) {
	var paths []client.Path
	for _, prefix := range p.Exact {
		paths = append(paths, entryPath(vrf, prefix, prefix))
	}
	for _, unspecified := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		family := netip.PrefixFrom(unspecified, 0)
		if len(p.Exact) == 0 && (!p.Within.IsValid() || family.Overlaps(p.Within)) {
			paths = append(paths, entryPath(vrf, netip.Prefix{}, family))
		}
	}
	routes, err := readRoutes(ctx, c, paths, p, 5)
	slices.SortFunc(routes, func(a, b Route) int {
		if a.VRF != b.VRF {
			return text.CompareNatural(a.VRF, b.VRF)
		}
		return a.Prefix.Compare(b.Prefix)
	})
	return routes, err
}

// readRoutes reads again those whose group has gone before it could be read.
func readRoutes(
	ctx context.Context, c *client.Client, paths []client.Path, p Prefixes, attempts int,
) (routes []Route, err error) {
	if attempts == 0 {
		return nil, errors.New("the routes change faster than they can be read")
	}
	intern := func(s string) string { return unique.Make(s).Value() }
	err = c.Read(ctx, func(e client.Entry) {
		if prefix := e.Prefix(model.IPv4EntryPrefix); p.includes(prefix) {
			routes = append(routes, Route{
				VRF:      intern(instanceOf(e)),
				Prefix:   prefix,
				Protocol: intern(e.Text(model.IPv4EntryOriginProtocol)),
				From:     e.Text(model.IPv4EntryOriginNetworkInstance),
				group:    e.Count(model.IPv4EntryNextHopGroup),
			})
		}
	}, paths...)
	if err != nil {
		return nil, err
	}
	if err := resolve(ctx, c, routes); err != nil {
		return nil, err
	}
	var again []client.Path
	routes = slices.DeleteFunc(routes, func(r Route) bool {
		if r.NextHops == nil {
			again = append(again, entryPath(r.VRF, r.Prefix, r.Prefix))
		}
		return r.NextHops == nil
	})
	if len(again) == 0 {
		return routes, nil
	}
	changed, err := readRoutes(ctx, c, again, p, attempts-1)
	return append(routes, changed...), err
}
