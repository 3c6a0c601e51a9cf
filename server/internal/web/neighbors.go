package web

import (
	"vtpe/internal/model"
	"vtpe/server/internal/view"
)

var (
	neighborQuery = view.NewQuery(model.Neighbor,
		model.NeighborDescription, model.NeighborEnabled, model.NeighborPeerAS,
		model.NeighborSessionState, model.NeighborLastEstablished, model.NeighborEstablishedTransitions)
	familyQuery     = view.NewQuery(model.Family, model.FamilyPrefixesReceived, model.FamilyPrefixesSent)
	linkQuery       = view.NewQuery(model.Link, model.LinkNeighbor, model.LinkUp, model.LinkReason)
	attachmentQuery = view.NewQuery(model.Attachment, model.AttachmentUp, model.AttachmentReason, model.AttachmentVLAN)
)

type neighbor struct {
	Instance    string `json:"instance"`
	Address     string `json:"address"`
	Description string `json:"description"`
	AS          uint64 `json:"as"`
	State       string `json:"state"`
	Since       uint64 `json:"since"`
	Transitions uint64 `json:"transitions"`
	Received    uint64 `json:"received"`
	Sent        uint64 `json:"sent"`
}

// A link is a border link, or with a VRF, that VRF's attachment to one.
type link struct {
	Interface string `json:"interface"`
	Neighbor  string `json:"neighbor"`
	VRF       string `json:"vrf"`
	VLAN      any    `json:"vlan"`
	Up        bool   `json:"up"`
	Reason    string `json:"reason"`
}

func readNeighbors(read view.Reader) []neighbor {
	const instance, address = 0, 3 // among the keys
	neighbors, index := []neighbor{}, map[[2]string]int{}
	read(neighborQuery, func(e view.Entry) {
		n := neighbor{
			Instance: e.Keys[instance], Address: e.Keys[address],
			Description: e.Text(model.NeighborDescription), State: e.Text(model.NeighborSessionState),
		}
		if !e.Bool(model.NeighborEnabled) {
			n.State = "DISABLED"
		}
		n.AS, _ = e.Uint(model.NeighborPeerAS)
		n.Transitions, _ = e.Uint(model.NeighborEstablishedTransitions)
		ns, _ := e.Uint(model.NeighborLastEstablished)
		n.Since = ns / 1e6
		index[[2]string{n.Instance, n.Address}] = len(neighbors)
		neighbors = append(neighbors, n)
	})
	read(familyQuery, func(e view.Entry) {
		if i, ok := index[[2]string{e.Keys[instance], e.Keys[address]}]; ok {
			received, _ := e.Uint(model.FamilyPrefixesReceived)
			sent, _ := e.Uint(model.FamilyPrefixesSent)
			neighbors[i].Received += received
			neighbors[i].Sent += sent
		}
	})
	return neighbors
}

func readLinks(read view.Reader) []link {
	links, neighbors := []link{}, map[string]string{}
	read(linkQuery, func(e view.Entry) {
		neighbors[e.Keys[0]] = e.Text(model.LinkNeighbor)
		links = append(links, link{
			Interface: e.Keys[0], Neighbor: neighbors[e.Keys[0]],
			Up: e.Bool(model.LinkUp), Reason: e.Text(model.LinkReason),
		})
	})
	read(attachmentQuery, func(e view.Entry) {
		links = append(links, link{
			Interface: e.Keys[0], Neighbor: neighbors[e.Keys[0]], VRF: e.Keys[1], VLAN: e.Value(model.AttachmentVLAN),
			Up: e.Bool(model.AttachmentUp), Reason: e.Text(model.AttachmentReason),
		})
	})
	return links
}
