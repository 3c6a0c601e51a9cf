package problems

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"vtpe/fib/internal/host"
	"vtpe/fib/internal/rtnl"
	"vtpe/fib/internal/underlay"
)

// subjects has the function that inspects each subject, and its name in an error.
var subjects = []struct {
	name    string
	inspect func(*survey) error
}{
	{"addresses", inspectAddresses},
	{"BPF programs", inspectPrograms},
	{"filters", inspectFilters},
	{"paths to other PEs", inspectPaths},
	{"routes", inspectRoutes},
	{"routing rules", inspectRules},
	{"sysctls", inspectSysctls},
	{"interfaces", inspectInterfaces},
	{"VLANs", inspectVLANs},
	{"stacked interfaces", inspectStacked},
	{"IPsec policies", inspectIPsec},
	{"refusals", inspectRefusals}, // last, to add only what the others have not explained
}

// Needs is what a daemon asks of its host.
type Needs struct {
	host.Config
	host.Report
	Attached map[string][]string // the VRFs on each border link
	Tables   map[string]uint32   // of each VRF; without a daemon, nil
	Peers    []underlay.Peer     // without a daemon, its BGP neighbors stand in for them
	Paths    []underlay.Path     // to those

	ClashingVLANs map[string]bool // as the kernel told the daemon
}

// A survey is one inspection: what several subjects need, and what they have found.
type survey struct {
	Needs
	links      map[string]*link // all that the host has, by name
	byIndex    map[int]*link
	uses       []use
	firstRules []rule // those of the host's that ours cannot go before

	earlier, learned memory

	found     map[key]Problem
	explained map[int]bool // links for which a problem says why the kernel refuses a part of their configuration
}

// memory is what one inspection leaves for the next.
type memory struct {
	losses       map[int]losses       // by the link's index
	writers      map[rtnl.Writer]bool // that may have routes in a VRF's table
	knowsWriters bool                 // there are no others
}

// Inspect returns the problems that a daemon with these needs would have, in order.
func Inspect(n Needs) ([]Problem, error) {
	found, learned, err := inspect(n, memory{})
	// If a daemon has left its guard, a second look may find evidence against a program.
	if err == nil && len(learned.losses) > 0 && len(n.Programs) > 0 {
		time.Sleep(time.Second)
		found, _, err = inspect(n, learned)
	}
	return found, err
}

func inspect(n Needs, earlier memory) ([]Problem, memory, error) {
	s, err := newSurvey(n, earlier)
	if err != nil {
		return nil, earlier, err
	}
	for _, subject := range subjects {
		if err := subject.inspect(s); err != nil {
			return nil, earlier, fmt.Errorf("inspect the host's %s: %w", subject.name, err)
		}
	}
	return slices.SortedFunc(maps.Values(s.found), compare), s.learned, nil
}

func newSurvey(n Needs, earlier memory) (*survey, error) {
	links, err := readLinks()
	if err != nil {
		return nil, fmt.Errorf("list the host's interfaces: %w", err)
	}
	s := &survey{
		Needs: n, links: links, byIndex: map[int]*link{}, found: map[key]Problem{}, explained: map[int]bool{},
		earlier: earlier, learned: memory{losses: map[int]losses{}, writers: map[rtnl.Writer]bool{}},
	}
	for _, l := range links {
		s.byIndex[l.index] = l
	}
	s.uses = s.listUses()

	var tables map[string]uint32
	s.firstRules, tables, err = readRules()
	if err != nil {
		return nil, fmt.Errorf("list the host's routing rules: %w", err)
	}
	if s.Tables == nil {
		err = s.findTables(tables)
	}
	return s, err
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
