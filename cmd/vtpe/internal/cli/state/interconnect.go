package state

import (
	"context"
	"net/netip"
	"slices"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/text"
	"vtpe/internal/model"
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
	path := root.To(model.Link, model.LinkKeyInterface, name)
	attachmentPath := path.To(model.Attachment, model.AttachmentKeyNetworkInstance, vrf)
	attachments := map[string][]Attachment{}
	err = c.Read(ctx, func(e client.Entry) {
		if e.Of(model.Link) {
			links = append(links, linkOf(e))
			return
		}
		name := e.Key(model.Link, model.LinkKeyInterface)
		attachments[name] = append(attachments[name], attachmentOf(e))
	}, path.At(model.LinkState), attachmentPath.At(model.AttachmentState))
	for i, l := range links {
		links[i].Attachments = append([]Attachment{}, attachments[l.Interface]...)
		slices.SortFunc(links[i].Attachments, func(a, b Attachment) int { return text.CompareNatural(a.VRF, b.VRF) })
	}
	slices.SortFunc(links, func(a, b Link) int { return text.CompareNatural(a.Interface, b.Interface) })
	return links, err
}

func linkOf(e client.Entry) Link {
	return Link{
		Interface:  e.Key(model.Link, model.LinkKeyInterface),
		Neighbor:   e.Addr(model.LinkNeighbor),
		Role:       e.Text(model.LinkRole),
		Discovery:  e.Text(model.LinkDiscovery),
		PeerSystem: e.Addr(model.LinkPeerSystemID),
		PeerPort:   e.Text(model.LinkPeerPortID),
		OuterVLAN:  e.Uint(model.LinkOuterVLAN),
		Up:         e.Is(model.LinkUp),
		Reason:     e.Text(model.LinkReason),
		Unused: e.Count(model.LinkUnusedRoutesNoAttribute) + e.Count(model.LinkUnusedRoutesWrongEndpoint) +
			e.Count(model.LinkUnusedRoutesNoVRF) + e.Count(model.LinkUnusedRoutesSeveralVRFs),
	}
}

func attachmentOf(e client.Entry) Attachment {
	return Attachment{
		VRF:    e.Key(model.Attachment, model.AttachmentKeyNetworkInstance),
		Up:     e.Is(model.AttachmentUp),
		Reason: e.Text(model.AttachmentReason),
		VLAN:   e.Uint(model.AttachmentVLAN),
		counters: counters{
			OutPackets: e.Uint(model.AttachmentCountersOutPkts),
			OutOctets:  e.Uint(model.AttachmentCountersOutOctets),
			InPackets:  e.Uint(model.AttachmentCountersInPkts),
			InOctets:   e.Uint(model.AttachmentCountersInOctets),
		},
	}
}
