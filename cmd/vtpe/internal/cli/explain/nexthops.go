package explain

import (
	"context"
	"net/netip"
	"slices"

	"vtpe/cmd/vtpe/internal/cli/state"
)

// What keeps a next hop from being used.
const (
	noTunnel     = "NO_TUNNEL"
	secondLookup = "SECOND_VRF_LOOKUP"
)

// nextHop is one next next of the route, followed until the packet has left.
type nextHop struct {
	state.NextHop
	Used    bool   `json:"used"`
	Problem string `json:"problem,omitempty"`

	Origin *origin       `json:"origin,omitempty"`
	Stack  []label       `json:"label-stack"` // top first, on the tunnel's first path
	Tunnel *tunnel       `json:"tunnel,omitempty"`
	VT     *state.Tunnel `json:"vt,omitempty"`
	Link   *state.Link   `json:"border-link,omitempty"`
	Then   *Explanation  `json:"then,omitempty"` // in the other VRF

	vtEnabled bool
}

// origin is how a VPN route came into the VRF.
type origin struct {
	Neighbors []netip.Addr `json:"neighbors"`
	Targets   []string     `json:"route-targets"`
	Imported  []string     `json:"imported-route-targets"`
}

type label struct {
	Kind      string  `json:"kind"`
	Value     uint64  `json:"label"`
	Alternate *uint64 `json:"alternate-label,omitempty"` // which takes turns with it
}

type tunnel struct {
	Encapsulation string       `json:"encapsulation"`
	Source        netip.Addr   `json:"source,omitzero"`
	Endpoint      netip.Addr   `json:"endpoint"`
	Spread        netip.Prefix `json:"spread-over,omitzero"`
	MTU           *uint64      `json:"mtu,omitempty"`
	Paths         []state.Path `json:"paths"`
}

func (q *lookup) followNextHops(ctx context.Context) (err error) {
	if q.route == nil {
		return nil
	}
	for _, next := range q.route.NextHops {
		h := nextHop{NextHop: next, Stack: []label{}, vtEnabled: q.vrf.VT}
		switch {
		case next.Kind == state.ToPE:
			err = q.toPE(ctx, &h)
		case next.Kind == state.ToBorder:
			err = q.toBorder(ctx, &h)
		case next.Kind == state.ToVRF && q.fromOtherVRF:
			h.Problem = secondLookup
		case next.Kind == state.ToVRF:
			other := &lookup{client: q.client, transport: q.transport, fromOtherVRF: true}
			h.Then, err = other.run(ctx, next.VRF, q.Address)
		}
		if err != nil {
			return err
		}
		// A backup is last.
		anyUsed := slices.ContainsFunc(q.NextHops, func(h nextHop) bool { return h.Used })
		h.Used = h.Problem == "" && (!next.Backup || !anyUsed)
		q.NextHops = append(q.NextHops, h)
	}
	return nil
}

func (q *lookup) toPE(ctx context.Context, h *nextHop) error {
	peer, err := state.ReadPeer(ctx, q.client, h.Address)
	if err != nil {
		return err
	}
	vts, err := state.Tunnels(ctx, q.client, state.TunnelKey{VRF: q.VRF, PE: h.Address, RD: h.RD})
	if err != nil {
		return err
	}
	if len(vts) > 0 {
		h.VT = &vts[0]
	}
	t := &tunnel{peer.Encapsulation, q.transport.Source, h.Address, h.Spread, peer.MTU, peer.Paths[h.Spread]}
	if len(t.Paths) == 0 {
		t.Spread, t.Paths = netip.Prefix{}, peer.Paths[netip.PrefixFrom(h.Address, h.Address.BitLen())]
	}
	if len(t.Paths) == 0 {
		h.Problem = noTunnel
	} else {
		h.Tunnel = t
	}
	h.Origin, h.Stack = q.originOf(h), h.stack(q.vrf.VTLabelMode == "REPLACE")
	return nil
}

// carriesVT reports whether packets get a VT label. A VT that found no room in
// the datapath is up, but has no counters.
func (h *nextHop) carriesVT() bool {
	return h.VT != nil && h.VT.LocalLabel != nil && h.VT.RemoteLabel != nil && h.VT.OutPackets != nil
}

func (h *nextHop) stack(replace bool) (stack []label) {
	if h.Tunnel != nil {
		for _, l := range h.Tunnel.Paths[0].Labels {
			stack = append(stack, label{Kind: "TRANSPORT", Value: l})
		}
	}
	if h.carriesVT() {
		vt := label{Kind: "VT", Value: *h.VT.RemoteLabel}
		if h.VT.LocalPair && h.VT.RemotePair {
			vt.Alternate = new(vt.Value + 1)
		}
		stack = append(stack, vt)
		if replace && !h.Steered {
			return stack
		}
	}
	return append(stack, label{Kind: "VPN", Value: *h.Label})
}

// comesFrom reports whether a received route is the one that the next hop comes from.
func (q *lookup) comesFrom(h *nextHop, r *state.Received) bool {
	return r.Prefix == q.route.Prefix && h.Kind == state.ToPE &&
		r.RD == h.RD && r.NextHop == h.Address && r.Label == *h.Label
}

func (q *lookup) originOf(h *nextHop) (o *origin) {
	for _, r := range q.received {
		imported := q.imported(r.Targets)
		if !q.comesFrom(h, &r) || r.Invalid != "" || len(imported) == 0 {
			continue
		}
		if o == nil {
			o = &origin{Targets: r.Targets, Imported: imported}
		}
		o.Neighbors = append(o.Neighbors, r.Neighbor)
	}
	return o
}

// imported returns those of a route's targets that the VRF imports.
func (q *lookup) imported(targets []string) []string {
	return slices.DeleteFunc(slices.Clone(targets), func(rt string) bool { return !slices.Contains(q.vrf.Import, rt) })
}

func (q *lookup) toBorder(ctx context.Context, h *nextHop) error {
	links, err := state.Links(ctx, q.client, h.Interface, q.VRF)
	// The route exists only while the VRF has a VLAN, but both may have gone since it was read.
	if len(links) > 0 && len(links[0].Attachments) > 0 && links[0].Attachments[0].VLAN != nil {
		h.Link = &links[0]
	}
	return err
}
