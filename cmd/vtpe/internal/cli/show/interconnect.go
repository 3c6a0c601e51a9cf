package show

import (
	"cmp"
	"context"
	"io"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/state"
	"vtpe/cmd/vtpe/internal/cli/text"
)

// Interconnect is the border links, with a line for each VRF on them.
func Interconnect(ctx context.Context, c *client.Client, o Options, w io.Writer) error {
	if err := o.requireVRF(ctx, c); err != nil {
		return err
	}
	links, err := state.Links(ctx, c, "", o.VRF)
	if err != nil {
		return err
	}
	if o.VRF != "" {
		links = filter(links, func(l state.Link) bool { return len(l.Attachments) > 0 })
	}
	if o.Unhealthy {
		for i, l := range links {
			links[i].Attachments = filter(l.Attachments, func(a state.Attachment) bool { return !a.Up })
		}
		links = filter(links, func(l state.Link) bool { return !l.Up || len(l.Attachments) > 0 })
	}
	return writeLines(w, o, "border links", links, borderLines, borderColumns)
}

// borderLine is a link with one of its VRFs, if it has any.
type borderLine struct {
	link *state.Link
	state.Attachment
}

func borderLines(links []state.Link) (lines []borderLine) {
	for i, l := range links {
		if len(l.Attachments) == 0 {
			lines = append(lines, borderLine{&links[i], state.Attachment{Up: l.Up}})
		}
		for _, a := range l.Attachments {
			lines = append(lines, borderLine{&links[i], a})
		}
	}
	return lines
}

var borderColumns = []text.Column[borderLine]{
	column("LINK", text.Left, func(l *borderLine) string { return l.link.Interface }),
	column("NEIGHBOR", text.Left, func(l *borderLine) string { return l.link.Neighbor.String() }),
	column("ROLE", text.Left, func(l *borderLine) string { return l.link.Role }),
	column("PEER", text.Left, func(l *borderLine) string { return text.IP(l.link.PeerSystem) }),
	column("PEER-PORT", text.Left, func(l *borderLine) string { return l.link.PeerPort }),
	column("VRF", text.Left, func(l *borderLine) string { return l.VRF }),
	column("OUTER-VLAN", text.Optional|text.Right, func(l *borderLine) string { return text.Exact(l.link.OuterVLAN) }),
	column("VLAN", text.Right, func(l *borderLine) string {
		if l.VLAN != nil && *l.VLAN == 0 {
			return "untagged"
		}
		return text.Exact(l.VLAN)
	}),
	column("STATE", text.Left, func(l *borderLine) string {
		if l.Up {
			return "UP"
		}
		return "DOWN"
	}),
	column("TX", text.Right, func(l *borderLine) string { return text.Count(l.OutPackets) }),
	column("RX", text.Right, func(l *borderLine) string { return text.Count(l.InPackets) }),
	column("UNUSED-ROUTES", text.Optional|text.Right, func(l *borderLine) string {
		if l.link.Unused == 0 {
			return ""
		}
		return text.Exact(&l.link.Unused)
	}),
	column("PROBLEM", text.Optional, func(l *borderLine) string { return text.Words(cmp.Or(l.link.Reason, l.Reason)) }),
}
