package state

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"strconv"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/internal/model"
)

// The kinds of next hop.
const (
	ToPE     = "PE"
	ToCE     = "CE"
	ToSubnet = "CONNECTED"
	ToBorder = "BORDER"
	ToVRF    = "VRF"
)

// NextHop is one next hop of a route.
type NextHop struct {
	Kind      string       `json:"kind"`
	Address   netip.Addr   `json:"ip-address,omitzero"`
	Interface string       `json:"interface,omitempty"`
	VRF       string       `json:"network-instance,omitempty"`
	RD        string       `json:"route-distinguisher,omitempty"`
	Label     *uint64      `json:"vpn-label,omitempty"`
	Spread    netip.Prefix `json:"tunnel-address-prefix,omitzero"`
	Backup    bool         `json:"backup"`
	Steered   bool         `json:"steered"`
}

// aftKey names a group or a next hop.
type aftKey struct {
	vrf string
	n   uint64
}

type group struct {
	backup  uint64
	members []uint64
}

// resolve fills in the routes' next hops. It leaves nil those of a group that
// has gone. A group never changes, so one that is found is right.
func resolve(ctx context.Context, c *client.Client, routes []Route) error {
	resolved := map[aftKey][]NextHop{}
	for _, r := range routes {
		if r.group != 0 {
			resolved[aftKey{r.VRF, r.group}] = nil
		}
	}
	groups, err := readGroups(ctx, c, slices.Collect(maps.Keys(resolved)))
	if err != nil {
		return err
	}
	hops, err := readNextHops(ctx, c, groups)
	if err != nil {
		return err
	}
	for i := range routes {
		r := &routes[i]
		id := aftKey{r.VRF, r.group}
		if r.group == 0 {
			resolved[id] = []NextHop{}
		} else if resolved[id] == nil {
			resolved[id] = join(r, groups, hops)
		}
		r.NextHops = resolved[id]
	}
	return nil
}

func join(r *Route, groups map[aftKey]group, hops map[aftKey]NextHop) (joined []NextHop) {
	g := groups[aftKey{r.VRF, r.group}]
	for i, index := range slices.Concat(g.members, groups[aftKey{r.VRF, g.backup}].members) {
		hop, ok := hops[aftKey{r.VRF, index}]
		if !ok {
			return nil
		}
		hop.Backup = i >= len(g.members)
		if hop.Kind == ToSubnet && r.Protocol == "BGP" {
			hop.Kind = ToBorder
		}
		joined = append(joined, hop)
	}
	return joined
}

// aftPaths asks for few entries of a list by key, and for many all at once.
func aftPaths(list, keyName string, wanted []aftKey) (paths []client.Path) {
	const maxByKey = 2000
	vrfs := map[string]bool{}
	for _, id := range wanted {
		if len(wanted) <= maxByKey {
			paths = append(paths, instance(id.vrf).To(list, keyName, strconv.FormatUint(id.n, 10)))
		} else if !vrfs[id.vrf] {
			vrfs[id.vrf] = true
			paths = append(paths, instance(id.vrf).To(list))
		}
	}
	return paths
}

// readGroups reads the backups of the groups too.
func readGroups(ctx context.Context, c *client.Client, wanted []aftKey) (map[aftKey]group, error) {
	const list, key = model.NextHopGroup, model.NextHopGroupKeyID
	groups := map[aftKey]group{}
	visit := func(e client.Entry) {
		n, _ := strconv.ParseUint(e.Key(list, key), 10, 64)
		id := aftKey{instanceOf(e), n}
		g := groups[id]
		if e.Of(list) {
			g.backup = e.Count(model.NextHopGroupBackupNextHopGroup)
		} else if index := e.Count(model.GroupMemberIndex); !slices.Contains(g.members, index) {
			g.members = append(g.members, index)
		}
		groups[id] = g
	}
	if err := c.Read(ctx, visit, aftPaths(list, key, wanted)...); err != nil {
		return nil, err
	}
	var backups []aftKey
	for id, g := range groups {
		if backup := (aftKey{id.vrf, g.backup}); g.backup != 0 && groups[backup].members == nil {
			backups = append(backups, backup)
		}
	}
	return groups, c.Read(ctx, visit, aftPaths(list, key, backups)...)
}

func readNextHops(ctx context.Context, c *client.Client, groups map[aftKey]group) (map[aftKey]NextHop, error) {
	var wanted []aftKey
	for id, g := range groups {
		for _, index := range g.members {
			wanted = append(wanted, aftKey{id.vrf, index})
		}
	}
	hops := map[aftKey]NextHop{}
	return hops, c.Read(ctx, func(e client.Entry) {
		hops[aftKey{instanceOf(e), e.Count(model.NextHopIndex)}] = nextHopOf(e)
	}, aftPaths(model.NextHop, model.NextHopKeyIndex, wanted)...)
}

func nextHopOf(e client.Entry) NextHop {
	h := NextHop{
		Address:   e.Addr(model.NextHopIPAddress),
		Interface: portOf(e, model.NextHopInterfaceRefInterface, model.NextHopInterfaceRefSubinterface).String(),
		VRF:       e.Text(model.NextHopNetworkInstance),
		RD:        e.Text(model.NextHopRouteDistinguisher),
		Spread:    e.Prefix(model.NextHopTunnelAddressPrefix),
		Steered:   e.Is(model.NextHopSteered),
	}
	switch labels := e.Uints(model.NextHopPushedMPLSLabelStack); {
	case len(labels) > 0:
		h.Kind, h.Label = ToPE, &labels[0]
	case h.VRF != "":
		h.Kind = ToVRF
	case h.Address.IsValid():
		h.Kind = ToCE
	default:
		h.Kind = ToSubnet
	}
	return h
}
