package show

import (
	"cmp"
	"context"
	"io"
	"slices"
	"time"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/state"
	"vtpe/cmd/vtpe/internal/cli/text"
)

// Orders are the values of --sort. All but the first put the worst first.
var Orders = []string{"name", "loss", "lost", "delay", "jitter", "unsettled"}

// Tunnels is the VTs, with their loss and delay.
func Tunnels(ctx context.Context, c *client.Client, o Options, w io.Writer) error {
	if err := o.requireVRF(ctx, c); err != nil {
		return err
	}
	tunnels, err := state.Tunnels(ctx, c, state.TunnelKey{VRF: o.VRF, PE: o.PE, RD: o.RD})
	if err != nil {
		return err
	}
	tunnels = filter(tunnels, func(t state.Tunnel) bool { return !o.Unhealthy || len(t.Problems) > 0 })
	slices.SortStableFunc(tunnels, func(a, b state.Tunnel) int {
		return cmp.Compare(sortKey(&b, o.Sort), sortKey(&a, o.Sort))
	})
	return write(w, o, "tunnels", tunnels, tunnelColumns(time.Now(), o.Wide))
}

// sortKey is -1 where it is not measured.
func sortKey(t *state.Tunnel, order string) float64 {
	var figures [2]*uint64
	switch order {
	case "loss":
		figures[0], figures[1] = t.ForwardPPM, t.BackwardPPM
	case "lost":
		figures[0], figures[1] = t.ForwardLost, t.BackwardLost
	case "delay":
		figures[0] = t.Delay
	case "jitter":
		figures[0] = t.Jitter
	case "unsettled":
		figures[0] = unsettledInOutage(t)
	}
	worst := -1.0
	for _, f := range figures {
		if f != nil {
			worst = max(worst, float64(*f))
		}
	}
	return worst
}

func tunnelColumns(now time.Time, wide bool) []text.Column[state.Tunnel] {
	type T = state.Tunnel
	columns := []text.Column[T]{
		column("VRF", text.Left, func(t *T) string { return t.VRF }),
		column("REMOTE-PE", text.Left, func(t *T) string { return t.PE.String() }),
		column("REMOTE-RD", text.Left, func(t *T) string { return t.RD }),
		column("STATE", text.Left, func(t *T) string { return t.Status }),
		column("FOR", text.Right, func(t *T) string { return text.Age(now, t.LastChange) }),
		column("TX", text.Right, func(t *T) string { return text.Count(t.OutPackets) }),
		column("TX-LOST", text.Right, func(t *T) string { return lost(t, t.ForwardLost, t.ForwardUnsettled) }),
		column("UNSETTLED", text.Right|text.Optional, func(t *T) string {
			if wide {
				return text.Exact(t.ForwardUnsettled)
			}
			return text.Exact(unsettledInOutage(t))
		}),
		column("LOSS-NOW", text.Right, func(t *T) string { return text.Loss(t.ForwardPPM) }),
		column("RX", text.Right, func(t *T) string { return text.Count(t.InPackets) }),
		column("RX-LOST", text.Right, func(t *T) string { return lost(t, t.BackwardLost, nil) }),
		column("LOSS-NOW", text.Right, func(t *T) string { return text.Loss(t.BackwardPPM) }),
		column("RTT", text.Right, func(t *T) string { return text.Delay(t.Delay) }),
		column("JITTER", text.Right, func(t *T) string { return text.Delay(t.Jitter) }),
		nonZeroColumn("TX-UNACCOUNTED", func(t *T) *uint64 { return t.ForwardUnaccounted }),
		nonZeroColumn("RX-UNACCOUNTED", func(t *T) *uint64 { return t.BackwardUnaccounted }),
		nonZeroColumn("TX-SURPLUS", func(t *T) *uint64 { return t.ForwardSurplus }),
		nonZeroColumn("RX-SURPLUS", func(t *T) *uint64 { return t.BackwardSurplus }),
	}
	if wide {
		columns = append(columns,
			column("MIN", text.Right, func(t *T) string { return text.Delay(t.DelayMin) }),
			column("MEAN", text.Right, func(t *T) string { return text.Delay(t.DelayMean) }),
			column("P99", text.Right, func(t *T) string { return text.Delay(t.DelayP99) }),
			column("MAX", text.Right, func(t *T) string { return text.Delay(t.DelayMax) }),
			column("AVAILABLE", text.Right, func(t *T) string { return seconds(t.AvailableSeconds) }),
			column("UNAVAILABLE", text.Right, func(t *T) string { return seconds(t.UnavailableSeconds) }),
			column("TRAFFIC", text.Left, func(t *T) string { return t.Direction }),
			column("TX-BYTES", text.Right, func(t *T) string { return text.Count(t.OutOctets) }),
			column("RX-BYTES", text.Right, func(t *T) string { return text.Count(t.InOctets) }),
			column("TX-LABEL", text.Left, func(t *T) string { return labels(t.RemoteLabel, t.RemotePair) }),
			column("RX-LABEL", text.Left, func(t *T) string { return labels(t.LocalLabel, t.LocalPair) }),
			column("METHOD", text.Left, func(t *T) string { return t.Method }),
		)
	}
	return append(columns, column("PROBLEM", text.Optional, (*T).DescribeProblems))
}

// unsettledInOutage is nil for a working tunnel, which always has some packets unsettled.
func unsettledInOutage(t *state.Tunnel) *uint64 {
	if !t.Stalled() {
		return nil
	}
	return t.ForwardUnsettled
}

// lost marks a total to which an outage may yet add.
func lost(t *state.Tunnel, total, unsettled *uint64) string {
	if total == nil || !t.Stalled() || unsettled != nil && *unsettled == 0 {
		return text.Exact(total)
	}
	return text.Exact(total) + "+?"
}

// nonZeroColumn is a column of counts that is left out while all are zero.
func nonZeroColumn(title string, count func(*state.Tunnel) *uint64) text.Column[state.Tunnel] {
	c := column(title, text.Right|text.Optional, func(t *state.Tunnel) string { return text.Exact(count(t)) })
	c.Usual = "0"
	return c
}

func seconds(n *uint64) string {
	if n == nil {
		return ""
	}
	return text.Exact(n) + "s"
}
