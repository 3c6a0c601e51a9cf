package problems

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"vtpe/fib/internal/host"
	"vtpe/fib/internal/underlay"
)

// subjects has the function that inspects each subject, and its name in an error.
var subjects = []struct {
	name    string
	inspect func(*survey) error
}{
	{"interfaces", inspectInterfaces},
	{"VLANs", inspectVLANs},
}

// Needs is what a daemon asks of its host.
type Needs struct {
	host.Config
	Tables map[string]uint32 // of each VRF; without a daemon, nil
	Peers  []underlay.Peer   // without a daemon, its BGP neighbors stand in for them
	Paths  []underlay.Path   // to those

	ClashingVLANs map[string]bool // as the kernel told the daemon
}

// A survey is one inspection: what several subjects need, and what they have found.
type survey struct {
	Needs
	links map[string]*link // all that the host has, by name
	uses  []use

	found map[key]Problem
}

// Inspect returns the problems that a daemon with these needs would have, in order.
func Inspect(n Needs) ([]Problem, error) {
	s, err := newSurvey(n)
	if err != nil {
		return nil, err
	}
	for _, subject := range subjects {
		if err := subject.inspect(s); err != nil {
			return nil, fmt.Errorf("inspect the host's %s: %w", subject.name, err)
		}
	}
	return slices.SortedFunc(maps.Values(s.found), compare), nil
}

func newSurvey(n Needs) (*survey, error) {
	links, err := readLinks()
	if err != nil {
		return nil, fmt.Errorf("list the host's interfaces: %w", err)
	}
	s := &survey{Needs: n, links: links, found: map[key]Problem{}}
	s.uses = s.listUses()
	return s, nil
}

// report keeps, of the problems with one kind and subject, the first that cuts off, or else the first.
func (s *survey) report(p Problem) {
	if old, ok := s.found[p.key()]; ok && (old.CutsOff || !p.CutsOff) {
		return
	}
	p.VRFs = slices.Compact(slices.Sorted(slices.Values(p.VRFs)))
	p.PEs = slices.Compact(slices.SortedFunc(slices.Values(p.PEs), netip.Addr.Compare))
	s.found[p.key()] = p
}
