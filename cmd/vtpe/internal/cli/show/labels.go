package show

import (
	"context"
	"errors"
	"io"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/state"
	"vtpe/cmd/vtpe/internal/cli/text"
)

// Labels is the labels that this PE has given out, or those that it has collected by BMP.
func Labels(ctx context.Context, c *client.Client, o Options, w io.Writer) error {
	read := state.Labels
	if o.Collected {
		read = state.CollectedLabels
		if o.VRF != "" {
			return errors.New("collected labels belong to other PEs' VRFs: give --pe in the place of --vrf")
		}
	}
	if err := o.requireVRF(ctx, c); err != nil {
		return err
	}
	rows, err := read(ctx, c, state.LabelKey{VRF: o.VRF, PE: o.PE, Value: o.Label})
	if err != nil {
		return err
	}
	type L = state.Label
	return write(w, o, "labels", rows, []text.Column[L]{
		column("ROUTER", text.Optional, func(l *L) string { return text.IP(l.Router) }),
		column("LABEL", text.Left, func(l *L) string { return labels(&l.Value, l.Pair) }),
		column("KIND", text.Left, func(l *L) string { return l.Kind }),
		column("VRF", text.Optional, func(l *L) string { return l.VRF }),
		column("FROM-PE", text.Optional, func(l *L) string { return text.IP(l.PE) }),
		column("RD", text.Optional, func(l *L) string { return l.RD }),
		column("PREFIX", text.Optional, func(l *L) string { return text.IP(l.Prefix) }),
		column("NEXT-HOP", text.Optional, func(l *L) string { return text.IP(l.NextHop) }),
		column("INTERFACE", text.Optional, func(l *L) string { return l.Interface }),
	})
}
