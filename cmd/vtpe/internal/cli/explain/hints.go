package explain

import (
	"context"
	"fmt"
	"net/netip"
	"path"
	"slices"
	"strings"

	"vtpe/cmd/vtpe/internal/cli/state"
	"vtpe/cmd/vtpe/internal/cli/text"
	"vtpe/internal/model"
)

// findHints looks for what may have kept a route from arriving, unless one that
// was meant for the VRF has arrived.
func (q *lookup) findHints(ctx context.Context) error {
	if q.route != nil || len(q.Unused) > 0 && q.Unused[0].Reason != noMatchingTarget {
		return nil
	}
	var neighbors []state.Neighbor
	for _, instance := range []string{state.Global, q.VRF} {
		more, err := state.Neighbors(ctx, q.client, instance, netip.Addr{})
		if err != nil {
			return err
		}
		neighbors = append(neighbors, more...)
	}
	tunnels, err := state.Tunnels(ctx, q.client, state.TunnelKey{VRF: q.VRF})
	if err != nil {
		return err
	}
	links, err := state.Links(ctx, q.client, "", q.VRF)

	const (
		oneWay = "Membership is one-way with %s: " +
			"this VRF's routes are imported there, and it imports none from there."
		rejected = "Some routes from %s are rejected, by import policy or as a loop."
		rtc      = "RT constraint is on with %s, so a route whose targets no VRF here imports may not have been sent."
	)
	hint(q, "BGP is not established with %s.", neighbors, func(n state.Neighbor) (string, bool) {
		return n.Address.String(), !n.Established()
	})
	hint(q, "A failure has taken the routes of %s.", tunnels, func(t state.Tunnel) (string, bool) {
		about := []string{"RD " + t.RD, text.Words(t.Reason)}
		if t.ForwardUnsettled != nil {
			about = append(about, text.Plural(*t.ForwardUnsettled, "packet")+" unsettled")
		}
		return fmt.Sprintf("%s (%s)", t.PE, strings.Join(about, ", ")), t.Failed()
	})
	hint(q, rejected, neighbors, func(n state.Neighbor) (string, bool) {
		rejects := func(f state.Family) bool { return f.Received > f.Accepted }
		return n.Address.String(), n.Instance != state.Global && slices.ContainsFunc(n.Families, rejects)
	})
	hint(q, rtc, neighbors, func(n state.Neighbor) (string, bool) {
		constrains := func(f state.Family) bool { return f.Name == "RT_CONSTRAINT" && f.Active }
		return n.Address.String(), slices.ContainsFunc(n.Families, constrains)
	})
	hint(q, oneWay, tunnels, func(t state.Tunnel) (string, bool) {
		return fmt.Sprintf("%s (RD %s)", t.PE, t.RD), onlyInbound(t)
	})
	hint(q, "The VRF is not attached to border link %s.", links, func(l state.Link) (string, bool) {
		return l.Interface, len(l.Attachments) > 0 && !l.Attachments[0].Up
	})
	return err
}

// hint adds one that names the first few of the items concerned, if there are any.
func hint[T any](q *lookup, format string, items []T, concerned func(T) (name string, _ bool)) {
	const limit = 4
	var names []string
	for _, item := range items {
		if name, ok := concerned(item); ok {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return
	}
	list := strings.Join(names[:min(len(names), limit)], ", ")
	if len(names) > limit {
		list += " and " + text.Plural(len(names)-limit, "other")
	}
	q.Hints = append(q.Hints, fmt.Sprintf(format, list))
}

// findDrops says, of a packet that is dropped, how many of the VRF's have been. It leaves out
// those that were not for forwarding, of which any site sends some.
func (q *lookup) findDrops(ctx context.Context) error {
	if q.Outcome != dropped || q.vrf.DroppedPackets == nil {
		return nil
	}
	drops, err := state.VRFDrops(ctx, q.client, q.VRF)
	for _, d := range drops {
		if d.Packets > 0 && d.Reason != path.Base(model.InstanceForwardingDropsNotPermitted) {
			q.Drops = append(q.Drops, d)
		}
	}
	return err
}
