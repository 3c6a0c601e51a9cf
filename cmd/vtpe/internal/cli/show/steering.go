package show

import (
	"cmp"
	"context"
	"io"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/state"
	"vtpe/cmd/vtpe/internal/cli/text"
)

// Steering is a controller's policies.
func Steering(ctx context.Context, c *client.Client, o Options, w io.Writer) error {
	type P = state.Policy
	policies, err := state.Policies(ctx, c)
	if err != nil {
		return err
	}
	policies = filter(policies, func(p P) bool {
		healthy := p.Active && p.Reason == ""
		return o.passesPE(p.Egress) && (!o.Prefix.IsValid() || p.Prefix == o.Prefix) && (!o.Unhealthy || !healthy)
	})
	return write(w, o, "steering policies", policies, []text.Column[P]{
		column("POLICY", text.Left, func(p *P) string { return p.Name }),
		column("PREFIX", text.Left, func(p *P) string { return p.Prefix.String() }),
		column("EGRESS-PE", text.Left, func(p *P) string { return p.Egress.String() }),
		column("RD", text.Left, func(p *P) string { return p.RD }),
		column("VIA", text.Left, func(p *P) string { return cmp.Or(text.IP(p.ViaPrefix), text.IP(p.ViaNextHop)) }),
		column("AT", text.Left, func(p *P) string { return p.InstallAt }),
		column("ROUTERS", text.Left, func(p *P) string { return o.abbreviate(p.Routers) }),
		column("LABEL", text.Right, func(p *P) string { return text.Exact(p.Label) }),
		column("STATE", text.Left, func(p *P) string {
			if p.Active {
				return "ACTIVE"
			}
			return "INACTIVE"
		}),
		column("PROBLEM", text.Optional, func(p *P) string { return p.Reason }),
	})
}
