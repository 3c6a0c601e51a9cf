package state

import (
	"cmp"
	"context"
	"net/netip"
	"slices"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/text"
)

// Label is a label that a PE has given out, and what it stands for.
type Label struct {
	Router    netip.Addr   `json:"router,omitzero"` // of a collected one
	Value     uint64       `json:"label"`
	Kind      string       `json:"kind"`
	Pair      bool         `json:"pair,omitempty"`
	VRF       string       `json:"vrf,omitempty"`
	PE        netip.Addr   `json:"remote-pe,omitzero"`
	RD        string       `json:"route-distinguisher,omitempty"`
	Prefix    netip.Prefix `json:"prefix,omitzero"`
	NextHop   netip.Addr   `json:"next-hop,omitzero"`
	Interface string       `json:"interface,omitempty"`
}

// LabelKey picks labels. What is zero in it matches any.
type LabelKey struct {
	VRF   string
	PE    netip.Addr // that was given a VT label, or that has reported a collected one
	Value *uint64
}

// Labels returns this PE's own.
func Labels(ctx context.Context, c *client.Client, k LabelKey) (labels []Label, err error) {
	paths := []client.Path{TunnelKey{VRF: k.VRF, PE: k.PE}.path().To("state")}
	if !k.PE.IsValid() {
		paths = append(paths, instance(k.VRF).To("state/vpn-label"),
			instance(k.VRF).To("afts/route-labels/route-label", "value", text.Exact(k.Value)).To("state"))
	}
	if !k.PE.IsValid() && k.VRF == "" {
		paths = append(paths, root.To("transport/state/local-label"))
	}
	err = c.Read(ctx, func(e client.Entry) {
		if l, ok := labelOf(e); ok && (k.Value == nil || *k.Value == l.Value || l.Pair && *k.Value == l.Value+1) {
			labels = append(labels, l)
		}
	}, paths...)
	return sortLabels(labels), err
}

func labelOf(e client.Entry) (l Label, ok bool) {
	l.VRF = instanceOf(e)
	value := e.Uint("state/local-label")
	switch e.Name() {
	case "transport":
		l.Kind = "TRANSPORT"
	case "tunnel":
		t := tunnelOf(e)
		l.Kind, l.Pair, l.PE, l.RD = "VT", t.LocalPair, t.PE, t.RD
	case "network-instance":
		l.Kind, value = "INSTANCE_LABEL", e.Uint("state/vpn-label")
	default:
		l.Kind, value = "PER_NEXTHOP", e.Uint("state/value")
		if l.Prefix, l.NextHop, l.Interface = e.Prefix("state/prefix"), e.Addr("state/next-hop"), e.Text("state/interface"); l.Prefix.IsValid() {
			l.Kind = "PER_PREFIX"
		}
	}
	if value == nil {
		return l, false
	}
	l.Value = *value
	return l, true
}

// CollectedLabels returns those that other PEs have reported by BMP.
func CollectedLabels(ctx context.Context, c *client.Client, k LabelKey) (labels []Label, err error) {
	err = c.Read(ctx, func(e client.Entry) {
		router, _ := netip.ParseAddr(e.Key("router", "address"))
		labels = append(labels, Label{
			Router: router, Value: e.Count("state/value"), Kind: e.Text("state/mode"),
			RD: e.Text("state/rd"), Prefix: e.Prefix("state/prefix"), NextHop: e.Addr("state/next-hop"),
		})
	}, root.To("bmp/collector/routers/router", "address", text.IP(k.PE)).To("labels/label", "value", text.Exact(k.Value)).To("state"))
	return sortLabels(labels), err
}

func sortLabels(labels []Label) []Label {
	slices.SortFunc(labels, func(a, b Label) int { return cmp.Or(a.Router.Compare(b.Router), cmp.Compare(a.Value, b.Value)) })
	return labels
}
