package state

import (
	"context"
	"net/netip"
	"slices"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/text"
	"vtpe/internal/model"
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
			Name:       e.Key(model.SteeringPolicy, model.SteeringPolicyKeyName),
			Prefix:     e.Prefix(model.SteeringPolicyPrefix),
			Targets:    sorted(e.Texts(model.SteeringPolicyRouteTargets)),
			Egress:     e.Addr(model.SteeringPolicyEgressPE),
			RD:         e.Text(model.SteeringPolicyRD),
			ViaPrefix:  e.Prefix(model.SteeringPolicyViaPrefix),
			ViaNextHop: e.Addr(model.SteeringPolicyViaNextHop),
			InstallAt:  e.Text(model.SteeringPolicyInstallAt),
			Routers:    sorted(e.Texts(model.SteeringPolicyRouters)),
			Active:     e.Is(model.SteeringPolicyActive),
			Label:      e.Uint(model.SteeringPolicyLabel),
			Reason:     e.Text(model.SteeringPolicyReason),
		})
	}, root.To(model.SteeringPolicy).At(model.SteeringPolicyState))
	slices.SortFunc(policies, func(a, b Policy) int { return text.CompareNatural(a.Name, b.Name) })
	return policies, err
}
