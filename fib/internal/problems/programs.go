package problems

import (
	"fmt"
	"time"

	"github.com/cilium/ebpf"
	tcx "github.com/cilium/ebpf/link"

	"vtpe/fib/internal/rtnl"
)

// evidenceLasts is how long packets that were seen to be lost count against a program.
const evidenceLasts = 30 * time.Second

// losses is what earlier inspections saw of one link with a program on it whose verdicts we cannot read.
type losses struct {
	dropped uint64    // the link's rx_otherhost_dropped
	rose    time.Time // zero if it has not
}

// inspectPrograms looks for others' tcx programs, which run before every tc filter.
func inspectPrograms(s *survey) error {
	for _, u := range s.present() {
		found, err := tcx.QueryPrograms(tcx.QueryOptions{Target: u.link.index, Attach: ebpf.AttachTCXIngress})
		if err != nil {
			if l, _ := rtnl.FindLink(u.name); l == nil || l.Attrs().Index != u.link.index {
				continue // it has just gone
			}
			return fmt.Errorf("%v: %w", u, err)
		}
		for _, p := range found.Programs {
			if s.Programs[p.ID] == nil {
				s.suspect(u, fmt.Sprintf("the tcx program with id %d on %v", p.ID, u),
					fmt.Sprintf("stop its owner: see `bpftool prog show id %d`", p.ID))
			}
		}
	}
	return nil
}

// suspect reports something that runs before the datapath's filter, and whose verdicts we cannot read.
//
// On a port or a border link there may be evidence. The guard marks each frame as another host's, and
// only our filter undoes that. So the kernel counts an IP packet that passes our filter by.
func (s *survey) suspect(u use, what, removal string) {
	seen, known := s.earlier.losses[u.link.index]
	if known && u.role != coreRole && u.link.otherHostDropped > seen.dropped {
		seen.rose = time.Now()
	}
	seen.dropped = u.link.otherHostDropped
	s.learned.losses[u.link.index] = seen

	p := Problem{
		Kind:   "bpf-program",
		Cause:  fmt.Sprintf("%s runs before the datapath's filter, and its verdicts cannot be read", what),
		Effect: "the packets that it accepts or redirects never reach the datapath",
		Mend:   "have it return TC_ACT_UNSPEC for all that it does not drop, or " + removal,
	}
	if time.Since(seen.rose) < evidenceLasts {
		p.CutsOff = true
		p.Cause = fmt.Sprintf("%s runs before the datapath's filter, and packets are passing that by: "+
			"the interface's rx_otherhost_dropped is rising", what)
	}
	s.reportOn(u, p)
}
