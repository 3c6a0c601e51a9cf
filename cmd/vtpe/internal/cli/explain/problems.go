package explain

import (
	"context"
	"slices"

	"vtpe/cmd/vtpe/internal/cli/state"
)

// findHostProblems keeps those of the VRF and of the route's PEs. The verdict tells of any that bears on the packet.
func (q *lookup) findHostProblems(ctx context.Context) error {
	all, err := state.HostProblems(ctx, q.client)
	for _, p := range all {
		if q.affects(p, func(nextHop) bool { return true }) {
			q.HostProblems = append(q.HostProblems, p)
		}
	}
	i := slices.IndexFunc(q.HostProblems, q.isInTheWay) // those that cut off come first
	switch {
	case i < 0 || q.Outcome == dropped || q.Outcome == cutOff:
	case q.HostProblems[i].CutsOff:
		q.setOutcome(cutOff, "", "%s, but a host problem cuts traffic off: %s", q.verdict, q.HostProblems[i].Cause)
	default:
		q.setOutcome(q.Outcome, "", "%s, but a host problem may cut traffic off", q.verdict)
	}
	return err
}

// isInTheWay is false for a problem with a PE that is only a backup.
func (q *lookup) isInTheWay(p state.HostProblem) bool {
	return q.affects(p, func(h nextHop) bool { return h.Used })
}

// affects reports whether a problem is the VRF's, or that of a PE among the chosen next hops.
func (q *lookup) affects(p state.HostProblem, chosen func(nextHop) bool) bool {
	named := slices.Contains(p.VRFs, q.VRF)
	if len(p.PEs) == 0 {
		return named
	}
	return (named || len(p.VRFs) == 0) && slices.ContainsFunc(q.NextHops, func(h nextHop) bool {
		return chosen(h) && h.Kind == state.ToPE && slices.Contains(p.PEs, h.Address)
	})
}
