package state

import (
	"context"
	"net/netip"
	"slices"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/text"
)

// Link is a border link.
type Link struct {
	Interface   string       `json:"interface"`
	Neighbor    netip.Addr   `json:"neighbor"`
	Role        string       `json:"role"`
	Discovery   string       `json:"discovery"`
	PeerSystem  netip.Addr   `json:"peer-system-id,omitzero"`
	PeerPort    string       `json:"peer-port-id,omitempty"`
	OuterVLAN   *uint64      `json:"outer-vlan,omitempty"`
	Up          bool         `json:"up"`
	Reason      string       `json:"reason,omitempty"`
	Unused      uint64       `json:"unused-routes"`
	Attachments []Attachment `json:"attachments"`
}

// Attachment is a VRF on a border link.
type Attachment struct {
	VRF    string  `json:"vrf"`
	Up     bool    `json:"up"`
	Reason string  `json:"reason,omitempty"`
	VLAN   *uint64 `json:"vlan,omitempty"`
	counters
}

// Links returns one link or all, with the attachments of one VRF or all.
func Links(ctx context.Context, c *client.Client, name, vrf string) (links []Link, err error) {
	path := root.To("interconnect/links/link", "interface", name)
	attachments := map[string][]Attachment{}
	err = c.Read(ctx, func(e client.Entry) {
		name := e.Key("link", "interface")
		if e.Name() == "attachment" {
			attachments[name] = append(attachments[name], Attachment{
				e.Key("attachment", "network-instance"), e.Is("state/up"), e.Text("state/reason"), e.Uint("state/vlan"), countersOf(e),
			})
			return
		}
		l := Link{
			Interface: name, Neighbor: e.Addr("state/neighbor"), Role: e.Text("state/role"), Discovery: e.Text("state/discovery"),
			PeerSystem: e.Addr("state/peer-system-id"), PeerPort: e.Text("state/peer-port-id"), OuterVLAN: e.Uint("state/outer-vlan"),
			Up: e.Is("state/up"), Reason: e.Text("state/reason"),
		}
		for _, why := range []string{"no-attribute", "wrong-endpoint", "no-vrf", "several-vrfs"} {
			l.Unused += e.Count("state/unused-routes/" + why)
		}
		links = append(links, l)
	}, path.To("state"), path.To("attachments/attachment", "network-instance", vrf).To("state"))
	for i, l := range links {
		links[i].Attachments = append([]Attachment{}, attachments[l.Interface]...)
		slices.SortFunc(links[i].Attachments, func(a, b Attachment) int { return text.Natural(a.VRF, b.VRF) })
	}
	slices.SortFunc(links, func(a, b Link) int { return text.Natural(a.Interface, b.Interface) })
	return links, err
}
