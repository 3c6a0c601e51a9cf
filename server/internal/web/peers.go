package web

import "vtpe/server/internal/view"

var (
	neighborQuery = view.NewQuery(view.Neighbors, "state/description", "state/enabled", "state/peer-as",
		"state/session-state", "state/last-established", "state/established-transitions")
	familyQuery     = view.NewQuery(view.Families, "state/prefixes/received", "state/prefixes/sent")
	linkQuery       = view.NewQuery(view.Links, "state/neighbor", "state/up", "state/reason")
	attachmentQuery = view.NewQuery(view.Attachments, "state/up", "state/reason", "state/vlan")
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
			Description: e.Text("state/description"), State: e.Text("state/session-state"),
		}
		if !e.Bool("state/enabled") {
			n.State = "DISABLED"
		}
		n.AS, _ = e.Uint("state/peer-as")
		n.Transitions, _ = e.Uint("state/established-transitions")
		ns, _ := e.Uint("state/last-established")
		n.Since = ns / 1e6
		index[[2]string{n.Instance, n.Address}] = len(neighbors)
		neighbors = append(neighbors, n)
	})
	read(familyQuery, func(e view.Entry) {
		if i, ok := index[[2]string{e.Keys[instance], e.Keys[address]}]; ok {
			received, _ := e.Uint("state/prefixes/received")
			sent, _ := e.Uint("state/prefixes/sent")
			neighbors[i].Received += received
			neighbors[i].Sent += sent
		}
	})
	return neighbors
}

func readLinks(read view.Reader) []link {
	links, neighbors := []link{}, map[string]string{}
	read(linkQuery, func(e view.Entry) {
		neighbors[e.Keys[0]] = e.Text("state/neighbor")
		links = append(links, link{Interface: e.Keys[0], Neighbor: neighbors[e.Keys[0]], Up: e.Bool("state/up"), Reason: e.Text("state/reason")})
	})
	read(attachmentQuery, func(e view.Entry) {
		links = append(links, link{e.Keys[0], neighbors[e.Keys[0]], e.Keys[1], e.Value("state/vlan"), e.Bool("state/up"), e.Text("state/reason")})
	})
	return links
}
