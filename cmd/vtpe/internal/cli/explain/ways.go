package explain

import (
	"context"
	"net/netip"
	"slices"

	"vtpe/cmd/vtpe/internal/cli/state"
)

// What keeps a way from being used.
const (
	noTunnel     = "NO_TUNNEL"
	secondLookup = "SECOND_VRF_LOOKUP"
)

// way is one next hop of the route, followed until the packet has left.
type way struct {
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

func (q *inquiry) followWays(ctx context.Context) (err error) {
	if q.route == nil {
		return nil
	}
	for _, hop := range q.route.NextHops {
		w := way{NextHop: hop, Stack: []label{}, vtEnabled: q.vrf.VT}
		switch {
		case hop.Kind == state.ToPE:
			err = q.toPE(ctx, &w)
		case hop.Kind == state.ToBorder:
			err = q.toBorder(ctx, &w)
		case hop.Kind == state.ToVRF && q.again:
			w.Problem = secondLookup
		case hop.Kind == state.ToVRF:
			w.Then, err = (&inquiry{client: q.client, transport: q.transport, again: true}).run(ctx, hop.VRF, q.Address)
		}
		if err != nil {
			return err
		}
		// A backup is last.
		w.Used = w.Problem == "" && (!hop.Backup || !slices.ContainsFunc(q.Ways, func(w way) bool { return w.Used }))
		q.Ways = append(q.Ways, w)
	}
	return nil
}

func (q *inquiry) toPE(ctx context.Context, w *way) error {
	peer, err := state.ReadPeer(ctx, q.client, w.Address)
	if err != nil {
		return err
	}
	vts, err := state.Tunnels(ctx, q.client, state.TunnelKey{VRF: q.VRF, PE: w.Address, RD: w.RD})
	if err != nil {
		return err
	}
	if len(vts) > 0 {
		w.VT = &vts[0]
	}
	t := &tunnel{peer.Encapsulation, q.transport.Source, w.Address, w.Spread, peer.MTU, peer.Paths[w.Spread]}
	if len(t.Paths) == 0 {
		t.Spread, t.Paths = netip.Prefix{}, peer.Paths[netip.PrefixFrom(w.Address, w.Address.BitLen())]
	}
	if len(t.Paths) == 0 {
		w.Problem = noTunnel
	} else {
		w.Tunnel = t
	}
	w.Origin, w.Stack = q.originOf(w), w.stack(q.vrf.VTLabelMode == "REPLACE")
	return nil
}

// carriesVT reports whether packets get a VT label. A VT that found no room in
// the datapath is up, but has no counters.
func (w *way) carriesVT() bool {
	return w.VT != nil && w.VT.LocalLabel != nil && w.VT.RemoteLabel != nil && w.VT.OutPackets != nil
}

func (w *way) stack(replace bool) (stack []label) {
	if w.Tunnel != nil {
		for _, l := range w.Tunnel.Paths[0].Labels {
			stack = append(stack, label{Kind: "TRANSPORT", Value: l})
		}
	}
	if w.carriesVT() {
		vt := label{Kind: "VT", Value: *w.VT.RemoteLabel}
		if w.VT.LocalPair && w.VT.RemotePair {
			vt.Alternate = new(vt.Value + 1)
		}
		if stack = append(stack, vt); replace && !w.Steered {
			return stack
		}
	}
	return append(stack, label{Kind: "VPN", Value: *w.Label})
}

// takes reports whether a received route is the one that the way comes from.
func (q *inquiry) takes(w *way, r *state.Received) bool {
	return r.Prefix == q.route.Prefix && w.Kind == state.ToPE && r.RD == w.RD && r.NextHop == w.Address && r.Label == *w.Label
}

func (q *inquiry) originOf(w *way) (o *origin) {
	for _, r := range q.received {
		imported := q.imported(r.Targets)
		if !q.takes(w, &r) || r.Invalid != "" || len(imported) == 0 {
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
func (q *inquiry) imported(targets []string) []string {
	return slices.DeleteFunc(slices.Clone(targets), func(rt string) bool { return !slices.Contains(q.vrf.Import, rt) })
}

func (q *inquiry) toBorder(ctx context.Context, w *way) error {
	links, err := state.Links(ctx, q.client, w.Interface, q.VRF)
	// The route exists only while the VRF has a VLAN, but both may have gone since it was read.
	if len(links) > 0 && len(links[0].Attachments) > 0 && links[0].Attachments[0].VLAN != nil {
		w.Link = &links[0]
	}
	return err
}
