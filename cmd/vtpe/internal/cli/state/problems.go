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

// HostProblem is something on the host that stops traffic, or may.
type HostProblem struct {
	Kind    string       `json:"kind"`
	Subject string       `json:"subject"`
	Cause   string       `json:"cause"`
	Effect  string       `json:"effect"`
	Mend    string       `json:"mend"`
	CutsOff bool         `json:"cuts-off"`
	VRFs    []string     `json:"vrfs"`
	PEs     []netip.Addr `json:"remote-pes"`
	Since   *uint64      `json:"since,omitempty"`
}

// HostProblems returns them all, in the order of SortHostProblems.
func HostProblems(ctx context.Context, c *client.Client) (problems []HostProblem, err error) {
	err = c.Read(ctx, func(e client.Entry) {
		problems = append(problems, HostProblem{
			Kind:    e.Text(model.ProblemKind),
			Subject: e.Text(model.ProblemSubject),
			Cause:   e.Text(model.ProblemCause),
			Effect:  e.Text(model.ProblemEffect),
			Mend:    e.Text(model.ProblemMend),
			CutsOff: e.Is(model.ProblemCutsOff),
			VRFs:    e.Texts(model.ProblemVRFs),
			PEs:     parseAddresses(e.Texts(model.ProblemRemotePes)),
			Since:   e.Uint(model.ProblemSince),
		})
	}, root.To(model.Problem).At(model.ProblemState))
	SortHostProblems(problems)
	return problems, err
}

func parseAddresses(texts []string) []netip.Addr {
	addresses := make([]netip.Addr, len(texts))
	for i, s := range texts {
		addresses[i], _ = netip.ParseAddr(s)
	}
	return addresses
}

// SortHostProblems puts those that cut traffic off first, and all else in natural order.
func SortHostProblems(problems []HostProblem) {
	rank := map[bool]int{true: 0, false: 1}
	slices.SortFunc(problems, func(a, b HostProblem) int {
		return cmp.Or(cmp.Compare(rank[a.CutsOff], rank[b.CutsOff]),
			cmp.Compare(a.Kind, b.Kind), text.CompareNatural(a.Subject, b.Subject))
	})
	for _, p := range problems {
		slices.SortFunc(p.VRFs, text.CompareNatural)
	}
}
