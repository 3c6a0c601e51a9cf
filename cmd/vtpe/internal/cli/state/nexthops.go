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

// NextHop is one way for a route's packets to go.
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

// numbered names a group or a next hop.
type numbered struct {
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
	resolved := map[numbered][]NextHop{}
	for _, r := range routes {
		if r.group != 0 {
			resolved[numbered{r.VRF, r.group}] = nil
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
		id := numbered{r.VRF, r.group}
		if r.group == 0 {
			resolved[id] = []NextHop{}
		} else if resolved[id] == nil {
			resolved[id] = join(r, groups, hops)
		}
		r.NextHops = resolved[id]
	}
	return nil
}

func join(r *Route, groups map[numbered]group, hops map[numbered]NextHop) (joined []NextHop) {
	g := groups[numbered{r.VRF, r.group}]
	for i, index := range slices.Concat(g.members, groups[numbered{r.VRF, g.backup}].members) {
		hop, ok := hops[numbered{r.VRF, index}]
		if !ok {
			return nil
		}
		if hop.Backup = i >= len(g.members); hop.Kind == ToSubnet && r.Protocol == "BGP" {
			hop.Kind = ToBorder
		}
		joined = append(joined, hop)
	}
	return joined
}

// byNumber asks for few entries of a list by key, and for many all at once.
func byNumber(list, keyName string, wanted []numbered) (paths []client.Path) {
	const few = 2000
	vrfs := map[string]bool{}
	for _, id := range wanted {
		if len(wanted) <= few {
			paths = append(paths, instance(id.vrf).To(list, keyName, strconv.FormatUint(id.n, 10)))
		} else if !vrfs[id.vrf] {
			vrfs[id.vrf], paths = true, append(paths, instance(id.vrf).To(list))
		}
	}
	return paths
}

// readGroups reads the backups of the groups too.
func readGroups(ctx context.Context, c *client.Client, wanted []numbered) (map[numbered]group, error) {
	const list, key = model.NextHopGroup, model.NextHopGroupKeyID
	groups := map[numbered]group{}
	visit := func(e client.Entry) {
		n, _ := strconv.ParseUint(e.Key(list, key), 10, 64)
		id := numbered{instanceOf(e), n}
		g := groups[id]
		if e.Of(list) {
			g.backup = e.Count(model.NextHopGroupBackupNextHopGroup)
		} else if index := e.Count(model.GroupMemberIndex); !slices.Contains(g.members, index) {
			g.members = append(g.members, index)
		}
		groups[id] = g
	}
	if err := c.Read(ctx, visit, byNumber(list, key, wanted)...); err != nil {
		return nil, err
	}
	var backups []numbered
	for id, g := range groups {
		if backup := (numbered{id.vrf, g.backup}); g.backup != 0 && groups[backup].members == nil {
			backups = append(backups, backup)
		}
	}
	return groups, c.Read(ctx, visit, byNumber(list, key, backups)...)
}

func readNextHops(ctx context.Context, c *client.Client, groups map[numbered]group) (map[numbered]NextHop, error) {
	var wanted []numbered
	for id, g := range groups {
		for _, index := range g.members {
			wanted = append(wanted, numbered{id.vrf, index})
		}
	}
	hops := map[numbered]NextHop{}
	return hops, c.Read(ctx, func(e client.Entry) {
		hops[numbered{instanceOf(e), e.Count(model.NextHopIndex)}] = nextHopOf(e)
	}, byNumber(model.NextHop, model.NextHopKeyIndex, wanted)...)
}

func nextHopOf(e client.Entry) NextHop {
	h := NextHop{
		Address:   e.Addr(model.NextHopIPAddress),
		Interface: e.Text(model.NextHopInterfaceRefInterface),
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
