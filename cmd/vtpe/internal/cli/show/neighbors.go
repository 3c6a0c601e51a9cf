package show

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/state"
	"vtpe/cmd/vtpe/internal/cli/text"
)

// session is a neighbor with all of its families or, for --wide, with one.
type session = state.Neighbor

// Neighbors is the BGP sessions, with other PEs and with customers.
func Neighbors(ctx context.Context, c *client.Client, o Options, w io.Writer) error {
	if o.VRF != state.Global {
		if err := o.requireVRF(ctx, c); err != nil {
			return err
		}
	}
	neighbors, err := state.Neighbors(ctx, c, o.VRF, o.PE)
	if err != nil {
		return err
	}
	neighbors = filter(neighbors, func(n session) bool { return !o.Unhealthy || len(n.Problems) > 0 })
	return writeLines(w, o, "neighbors", neighbors, func(neighbors []session) (lines []session) {
		for _, n := range neighbors {
			families := n.Families
			if !o.Wide || len(families) == 0 {
				lines = append(lines, n)
				continue
			}
			for i := range families {
				n.Families = families[i : i+1]
				lines = append(lines, n)
			}
		}
		return lines
	}, neighborColumns(time.Now()))
}

func neighborColumns(now time.Time) []text.Column[session] {
	return []text.Column[session]{
		column("VRF", text.Left, func(n *session) string { return n.Instance }),
		column("NEIGHBOR", text.Left, func(n *session) string { return n.Address.String() }),
		column("AS", text.Right, func(n *session) string { return text.Exact(n.AS) }),
		column("STATE", text.Left, func(n *session) string {
			if !n.Enabled {
				return "DISABLED"
			}
			return n.State
		}),
		column("FOR", text.Right, func(n *session) string {
			if !n.Established() {
				return ""
			}
			return text.Age(now, n.LastEstablished)
		}),
		column("FLAPS", text.Right, func(n *session) string {
			if n.Established() && n.Transitions > 0 {
				return fmt.Sprint(n.Transitions - 1)
			}
			return fmt.Sprint(n.Transitions)
		}),
		column("RECEIVED", text.Right, routesOf(func(f state.Family) uint64 { return f.Received })),
		column("ACCEPTED", text.Right, routesOf(func(f state.Family) uint64 { return f.Accepted })),
		column("SENT", text.Right, routesOf(func(f state.Family) uint64 { return f.Sent })),
		column("FAMILIES", text.Left, families),
		column("LAST-NOTIFICATION", text.Optional, func(n *session) string {
			m := n.Notification
			if m == nil {
				return ""
			}
			cause := cmp.Or(text.Words(m.Code), "unknown code")
			if m.Subcode != "" {
				cause += " (" + text.Words(m.Subcode) + ")"
			}
			return fmt.Sprintf("%s %s %s ago", m.Direction, cause, text.Age(now, &m.Time))
		}),
		column("PROBLEM", text.Optional, func(n *session) string { return text.Words(n.Problems...) }),
		column("DESCRIPTION", text.Optional, func(n *session) string { return n.Description }),
	}
}

// routesOf sums a count over the families. Without a session there is none, unless routes are kept.
func routesOf(count func(state.Family) uint64) func(*session) string {
	return func(n *session) string {
		var sum uint64
		for _, f := range n.Families {
			sum += count(f)
		}
		if sum == 0 && !n.Established() {
			return ""
		}
		return text.Exact(&sum)
	}
}

var familyNames = map[string]string{
	"IPV4_UNICAST": "ipv4", "IPV6_UNICAST": "ipv6", "L3VPN_IPV4_UNICAST": "vpnv4", "L3VPN_IPV6_UNICAST": "vpnv6",
	"VT_IPV4": "vt4", "VT_IPV6": "vt6", "ENCAP_IPV4": "encap4", "ENCAP_IPV6": "encap6", "RT_CONSTRAINT": "rtc",
}

// families has brackets around those that the neighbor did not offer.
func families(n *session) string {
	var names []string
	for _, f := range n.Families {
		name := cmp.Or(familyNames[f.Name], f.Name)
		if n.Established() && !f.Active {
			name = "(" + name + ")"
		}
		names = append(names, name)
	}
	return strings.Join(names, ",")
}
