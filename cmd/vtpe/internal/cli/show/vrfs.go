package show

import (
	"context"
	"fmt"
	"io"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/state"
	"vtpe/cmd/vtpe/internal/cli/text"
)

type vrf struct {
	state.VRF
	Tunnels   int `json:"tunnels"`
	TunnelsUp int `json:"tunnels-up"`
}

// VRFs is the VRFs, with how many routes, tunnels and packets each has.
func VRFs(ctx context.Context, c *client.Client, o Options, w io.Writer) error {
	if err := o.requireVRF(ctx, c); err != nil {
		return err
	}
	vrfs, err := state.VRFs(ctx, c, o.VRF)
	if err != nil {
		return err
	}
	tunnels, err := state.TunnelStates(ctx, c, state.TunnelKey{VRF: o.VRF})
	if err != nil {
		return err
	}
	all, up := map[string]int{}, map[string]int{}
	for _, t := range tunnels {
		all[t.VRF]++
		if t.Status == "UP" {
			up[t.VRF]++
		}
	}
	var rows []vrf
	for _, v := range vrfs {
		rows = append(rows, vrf{v, all[v.Name], up[v.Name]})
	}
	columns := []text.Column[vrf]{
		column("VRF", text.Left, func(v *vrf) string { return v.Name }),
		column("RD", text.Left, func(v *vrf) string { return v.RD }),
		column("IMPORT", text.Left, func(v *vrf) string { return o.abbreviate(v.Import) }),
		column("EXPORT", text.Left, func(v *vrf) string { return o.abbreviate(v.Export) }),
		column("INTERFACES", text.Left, func(v *vrf) string { return o.abbreviate(v.Interfaces) }),
		column("IPV4-ROUTES", text.Right, func(v *vrf) string { return text.Exact(&v.IPv4Routes) }),
		column("IPV6-ROUTES", text.Right, func(v *vrf) string { return text.Exact(&v.IPv6Routes) }),
		column("TUNNELS-UP", text.Right, func(v *vrf) string {
			if !v.VT {
				return "off"
			}
			return fmt.Sprintf("%d/%d", v.TunnelsUp, v.Tunnels)
		}),
		column("IN", text.Right, func(v *vrf) string { return text.Count(v.InPackets) }),
		column("OUT", text.Right, func(v *vrf) string { return text.Count(v.OutPackets) }),
		column("DROPPED", text.Right, func(v *vrf) string { return text.Exact(v.DroppedPackets) }),
		column("LABEL", text.Right, func(v *vrf) string { return text.Exact(v.Label) }),
		column("TABLE", text.Right, func(v *vrf) string { return text.Exact(v.Table) }),
	}
	if o.Wide {
		columns = append(columns,
			column("ALLOCATION", text.Left, func(v *vrf) string { return v.LabelMode }),
			column("VT-LABEL", text.Left, func(v *vrf) string { return v.VTLabelMode }),
		)
	}
	columns = append(columns, column("DESCRIPTION", text.Optional, func(v *vrf) string { return v.Description }))
	return write(w, o, "VRFs", rows, columns)
}
