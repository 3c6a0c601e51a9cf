package state

import (
	"cmp"
	"context"
	"net/netip"
	"slices"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/text"
	"vtpe/internal/model"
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
	paths := []client.Path{TunnelKey{VRF: k.VRF, PE: k.PE}.path().At(model.TunnelState)}
	if !k.PE.IsValid() {
		routeLabel := instance(k.VRF).To(model.RouteLabel, model.RouteLabelKeyValue, text.Exact(k.Value))
		paths = append(paths, instance(k.VRF).At(model.InstanceVPNLabel), routeLabel.At(model.RouteLabelState))
	}
	if !k.PE.IsValid() && k.VRF == "" {
		paths = append(paths, root.To(model.Transport).At(model.TransportLocalLabel))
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
	var value *uint64
	switch {
	case e.Of(model.Transport):
		l.Kind, value = "TRANSPORT", e.Uint(model.TransportLocalLabel)
	case e.Of(model.Tunnel):
		t := tunnelOf(e)
		l.Kind, value = "VT", t.LocalLabel
		l.Pair, l.PE, l.RD = t.LocalPair, t.PE, t.RD
	case e.Of(model.Instance):
		l.Kind, value = "INSTANCE_LABEL", e.Uint(model.InstanceVPNLabel)
	default:
		l.Kind, value = "PER_NEXTHOP", e.Uint(model.RouteLabelValue)
		l.NextHop = e.Addr(model.RouteLabelNextHop)
		l.Interface = portOf(e, model.RouteLabelInterface, model.RouteLabelSubinterface).String()
		l.Prefix = e.Prefix(model.RouteLabelPrefix)
		if l.Prefix.IsValid() {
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
	path := root.To(model.BMPRouter, model.BMPRouterKeyAddress, text.IP(k.PE))
	path = path.To(model.BMPLabel, model.BMPLabelKeyValue, text.Exact(k.Value))
	err = c.Read(ctx, func(e client.Entry) {
		router, _ := netip.ParseAddr(e.Key(model.BMPRouter, model.BMPRouterKeyAddress))
		labels = append(labels, Label{
			Router:  router,
			Value:   e.Count(model.BMPLabelValue),
			Kind:    e.Text(model.BMPLabelMode),
			RD:      e.Text(model.BMPLabelRD),
			Prefix:  e.Prefix(model.BMPLabelPrefix),
			NextHop: e.Addr(model.BMPLabelNextHop),
		})
	}, path.At(model.BMPLabelState))
	return sortLabels(labels), err
}

func sortLabels(labels []Label) []Label {
	slices.SortFunc(labels, func(a, b Label) int {
		return cmp.Or(a.Router.Compare(b.Router), cmp.Compare(a.Value, b.Value))
	})
	return labels
}
