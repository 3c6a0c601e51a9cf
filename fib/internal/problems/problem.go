package problems

import (
	"cmp"
	"net/netip"
	"time"
)

// Problem is one thing on the host that stops traffic, or may. Kind and Subject tell it from the others.
type Problem struct {
	Kind    string // such as "tc-filter"; a kind keeps its name
	Subject string // an interface, a sysctl, an address, a rule or a VRF

	// Each is a clause, with no capital and no full stop. A command is in backquotes.
	Cause, Effect, Mend string

	CutsOff bool      // it is known to stop traffic, all or a part; otherwise it may
	Since   time.Time // when the daemon first saw it; zero without a daemon

	// What it affects: some VRFs, or the tunnels to some PEs, or with both only those of these VRFs to these PEs.
	VRFs []string
	PEs  []netip.Addr
}

type key struct{ kind, subject string }

func (p Problem) key() key { return key{p.Kind, p.Subject} }

func compare(a, b Problem) int {
	return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Subject, b.Subject))
}
