package state

import (
	"context"
	"net/netip"
	"slices"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/text"
)

// Policy is a controller's steering policy.
type Policy struct {
	Name       string       `json:"name"`
	Prefix     netip.Prefix `json:"prefix"`
	Targets    []string     `json:"route-targets"`
	Egress     netip.Addr   `json:"egress-pe"`
	RD         string       `json:"route-distinguisher"`
	ViaPrefix  netip.Prefix `json:"via-prefix,omitzero"`
	ViaNextHop netip.Addr   `json:"via-next-hop,omitzero"`
	InstallAt  string       `json:"install-at"`
	Routers    []string     `json:"routers"`
	Active     bool         `json:"active"`
	Label      *uint64      `json:"label,omitempty"`
	Reason     string       `json:"reason,omitempty"`
}

// Policies returns them all.
func Policies(ctx context.Context, c *client.Client) (policies []Policy, err error) {
	err = c.Read(ctx, func(e client.Entry) {
		policies = append(policies, Policy{
			Name: e.Key("policy", "name"), Prefix: e.Prefix("state/prefix"), Targets: inOrder(e.Texts("state/route-targets")),
			Egress: e.Addr("state/egress-pe"), RD: e.Text("state/rd"),
			ViaPrefix: e.Prefix("state/via-prefix"), ViaNextHop: e.Addr("state/via-next-hop"),
			InstallAt: e.Text("state/install-at"), Routers: inOrder(e.Texts("state/routers")),
			Active: e.Is("state/active"), Label: e.Uint("state/label"), Reason: e.Text("state/reason"),
		})
	}, root.To("steering/policies/policy/state"))
	slices.SortFunc(policies, func(a, b Policy) int { return text.Natural(a.Name, b.Name) })
	return policies, err
}
