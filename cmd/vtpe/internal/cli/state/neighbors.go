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

// Neighbor is a BGP neighbor, of the global instance or of a VRF.
type Neighbor struct {
	Instance        string        `json:"network-instance"`
	Address         netip.Addr    `json:"neighbor-address"`
	AS              *uint64       `json:"peer-as,omitempty"`
	Description     string        `json:"description,omitempty"`
	Enabled         bool          `json:"enabled"`
	State           string        `json:"session-state"`
	LastEstablished *uint64       `json:"last-established,omitempty"`
	Transitions     uint64        `json:"established-transitions"`
	Notification    *Notification `json:"last-notification,omitempty"`
	Families        []Family      `json:"afi-safis"`
	Problems        []string      `json:"problems"`
}

// Established reports whether the session is.
func (n *Neighbor) Established() bool { return n.State == "ESTABLISHED" }

// Notification is a NOTIFICATION message.
type Notification struct {
	Direction string `json:"direction"`
	Code      string `json:"error-code,omitempty"`
	Subcode   string `json:"error-subcode,omitempty"`
	Time      uint64 `json:"time"`
}

// Family is an address family that is enabled for a neighbor.
type Family struct {
	Name      string `json:"afi-safi-name"`
	Active    bool   `json:"active"`
	OverLimit bool   `json:"prefix-limit-exceeded"`
	Received  uint64 `json:"received-pre-policy"`
	Accepted  uint64 `json:"received"`
	Sent      uint64 `json:"sent"`
	Stale     uint64 `json:"stale"`
}

func bgp(vrf string) client.Path {
	return instance(vrf).To(model.Protocol, model.ProtocolKeyIdentifier, "BGP")
}

// Neighbors returns those in an instance and with an address, either of which may be zero.
func Neighbors(ctx context.Context, c *client.Client, vrf string, address netip.Addr) (all []Neighbor, err error) {
	type id struct{ instance, address string }
	families := map[id][]Family{}
	path := bgp(vrf).To(model.Neighbor, model.NeighborKeyNeighborAddress, text.IP(address))
	err = c.Read(ctx, func(e client.Entry) {
		if e.Of(model.Neighbor) {
			all = append(all, neighborOf(e))
		} else if e.Is(model.FamilyEnabled) {
			neighbor := id{instanceOf(e), e.Key(model.Neighbor, model.NeighborKeyNeighborAddress)}
			families[neighbor] = append(families[neighbor], familyOf(e))
		}
	}, path.At(model.NeighborState), path.To(model.Family).At(model.FamilyState))
	for i := range all {
		n := &all[i]
		n.Families = append([]Family{}, families[id{n.Instance, n.Address.String()}]...)
		slices.SortFunc(n.Families, func(a, b Family) int { return cmp.Compare(a.Name, b.Name) })
		n.Problems = n.problems()
	}
	name := func(n Neighbor) string {
		if n.Instance == Global {
			return "" // comes first
		}
		return n.Instance
	}
	slices.SortFunc(all, func(a, b Neighbor) int {
		return cmp.Or(text.CompareNatural(name(a), name(b)), a.Address.Compare(b.Address))
	})
	return all, err
}

func neighborOf(e client.Entry) Neighbor {
	n := Neighbor{
		Instance:        instanceOf(e),
		Address:         e.Addr(model.NeighborNeighborAddress),
		AS:              e.Uint(model.NeighborPeerAS),
		Description:     e.Text(model.NeighborDescription),
		Enabled:         e.Is(model.NeighborEnabled),
		State:           cmp.Or(e.Text(model.NeighborSessionState), "IDLE"),
		LastEstablished: e.Uint(model.NeighborLastEstablished),
		Transitions:     e.Count(model.NeighborEstablishedTransitions),
	}
	if at := e.Uint(model.NeighborMessagesSentLastNotificationTime); at != nil {
		n.Notification = &Notification{
			Direction: "sent",
			Code:      e.Text(model.NeighborMessagesSentLastNotificationErrorCode),
			Subcode:   e.Text(model.NeighborMessagesSentLastNotificationErrorSubcode),
			Time:      *at,
		}
	}
	at := e.Uint(model.NeighborMessagesReceivedLastNotificationTime)
	if at != nil && (n.Notification == nil || *at > n.Notification.Time) {
		n.Notification = &Notification{
			Direction: "received",
			Code:      e.Text(model.NeighborMessagesReceivedLastNotificationErrorCode),
			Subcode:   e.Text(model.NeighborMessagesReceivedLastNotificationErrorSubcode),
			Time:      *at,
		}
	}
	return n
}

func familyOf(e client.Entry) Family {
	return Family{
		Name:      e.Key(model.Family, model.FamilyKeyAFISAFIName),
		Active:    e.Is(model.FamilyActive),
		OverLimit: e.Is(model.FamilyPrefixLimitExceeded),
		Received:  e.Count(model.FamilyPrefixesReceivedPrePolicy),
		Accepted:  e.Count(model.FamilyPrefixesReceived),
		Sent:      e.Count(model.FamilyPrefixesSent),
		Stale:     e.Count(model.FamilyPrefixesStale),
	}
}

func (n *Neighbor) problems() []string {
	problems := []string{}
	if n.Enabled && !n.Established() {
		problems = append(problems, "SESSION_DOWN")
	}
	if n.Established() && slices.ContainsFunc(n.Families, func(f Family) bool { return !f.Active }) {
		problems = append(problems, "FAMILY_NOT_NEGOTIATED")
	}
	if slices.ContainsFunc(n.Families, func(f Family) bool { return f.OverLimit }) {
		problems = append(problems, "OVER_PREFIX_LIMIT")
	}
	if slices.ContainsFunc(n.Families, func(f Family) bool { return f.Stale > 0 }) {
		problems = append(problems, "STALE_ROUTES")
	}
	return problems
}
