package problems

import (
	"fmt"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/rtnl"
)

// ourPriority is that of the datapath's filter.
const ourPriority = rtnl.Protocol

// inspectFilters looks for what keeps packets from the datapath's tc filter. The kernel asks an
// interface's filters in turn, until one gives any verdict but continue.
func inspectFilters(s *survey) error {
	blocks, err := rtnl.RetryDump(readIngressBlocks)
	if err != nil {
		return err
	}
	for _, u := range s.present() {
		block, hasQdisc := blocks[u.link.index]
		if block != 0 {
			s.reportSharedBlock(u, block)
		}
		if !hasQdisc || block != 0 {
			continue
		}
		chains, err := rtnl.RetryDump(func() (map[uint32][]filter, error) { return readFilters(u.link.index) })
		if err != nil {
			return fmt.Errorf("%v: %w", u, err)
		}
		s.inspectChains(u, chains)
	}
	return nil
}

// readIngressBlocks has each link with a clsact or ingress qdisc, with the number of its block if that is shared.
func readIngressBlocks() (map[int]uint32, error) {
	const ingressQdisc, ingressBlock = 0xfffffff1, 13
	blocks := map[int]uint32{}
	err := rtnl.Dump(unix.RTM_GETQDISC, func(message []byte) bool {
		if header := nl.DeserializeTcMsg(message); header.Parent == ingressQdisc {
			blocks[int(header.Ifindex)] = attributes(message[nl.SizeofTcMsg:]).uint32(ingressBlock)
		}
		return true
	}, &nl.TcMsg{})
	return blocks, err
}

func (s *survey) reportSharedBlock(u use, block uint32) {
	s.reportRefusal(u, Problem{
		Kind:   "tc-shared-block",
		Cause:  fmt.Sprintf("%v shares its ingress filters with other interfaces, as tc block %d", u, block),
		Effect: "the datapath's filter cannot be attached, so no traffic passes there",
		Mend:   fmt.Sprintf("give the interface filters of its own, after `tc qdisc del dev %s ingress`", u.name),
	})
}

func (s *survey) inspectChains(u use, chains map[uint32][]filter) {
	wanted := s.patternOf(u)
	attached := slices.ContainsFunc(chains[0], filter.isOurs)
	for _, f := range chains[0] {
		// Filters of one priority have one kind and protocol, and the newest bpf filter runs first.
		switch {
		case f.priority == ourPriority && (f.kind != "bpf" || f.protocol != unix.ETH_P_ALL):
			s.reportRefusal(u, Problem{
				Kind:   "tc-filter",
				Cause:  fmt.Sprintf("%s has the priority that the datapath's filter needs", f.describe(u)),
				Effect: "the datapath's filter cannot be attached, so no traffic passes there",
				Mend:   "add it again at another priority, after " + f.removal(u),
			})
			return
		case f.isOurs() || f.priority > ourPriority || f.priority == ourPriority && !attached:
			return
		}
		s.inspectFilter(u, f, wanted, chains)
	}
}

// inspectFilter is for one that runs before ours.
func (s *survey) inspectFilter(u use, f filter, wanted *pattern, chains map[uint32][]filter) {
	matches := f.match(wanted)
	if matches == matchesNone {
		return
	}
	if f.dropsAll(wanted) {
		s.reportOn(u, Problem{
			Kind: "tc-filter", CutsOff: !f.mayBeElsewhere(chains),
			Cause:  f.describe(u) + " drops every packet that it is asked about",
			Effect: "they never reach the datapath",
			Mend:   "narrow its match, or remove it with " + f.removal(u),
		})
	}
	for _, o := range f.outcomes() {
		chain, isGoto := o.verdict.chain()
		switch {
		case o.verdict == verdictContinue || o.verdict == verdictDrop:
		case isGoto && matches != matchesAll && onlyDrops(chains[chain], wanted):
		case o.verdict == verdictUnknown || f.kind == "bpf":
			s.suspect(u, f.describe(u), "remove it with "+f.removal(u))
		default:
			s.reportOn(u, Problem{
				Kind:   "tc-filter",
				Cause:  fmt.Sprintf("%s runs before the datapath's, and ends classification: %s", f.describe(u), o),
				Effect: "the packets that it matches never reach the datapath, and are lost",
				Mend:   "end its actions with `continue`, or remove it with " + f.removal(u),
				// All that a customer sends is for the datapath, but little of what the core does.
				CutsOff: (u.role == portRole || matches == matchesAll) && !f.mayBeElsewhere(chains),
			})
		}
	}
}

// mayBeElsewhere reports whether a filter that is listed in chain 0 may be another chain's. The kernel
// lists all u32 filters of one priority in every chain that has one.
func (f filter) mayBeElsewhere(chains map[uint32][]filter) bool {
	twin := func(other filter) bool { return other.kind == "u32" && other.priority == f.priority }
	for number, chain := range chains {
		if f.kind == "u32" && number != 0 && slices.ContainsFunc(chain, twin) {
			return true
		}
	}
	return false
}

func (f filter) dropsAll(wanted *pattern) bool {
	outcomes := f.outcomes()
	spares := func(o outcome) bool { return o.verdict != verdictDrop }
	return f.match(wanted) == matchesAll && len(outcomes) > 0 && !slices.ContainsFunc(outcomes, spares)
}

// onlyDrops reports whether a chain drops all that is sent to it. No packet returns from a chain.
func onlyDrops(chain []filter, wanted *pattern) bool {
	ends := func(o outcome) bool { return o.verdict != verdictContinue && o.verdict != verdictDrop }
	for _, f := range chain {
		if f.dropsAll(wanted) {
			return true
		}
		if slices.ContainsFunc(f.outcomes(), ends) {
			return false
		}
	}
	return false
}

func (f filter) describe(u use) string {
	return fmt.Sprintf("the %s filter at priority %d on %v", f.kind, f.priority, u)
}

func (f filter) removal(u use) string {
	return fmt.Sprintf("`tc filter del dev %s ingress prio %d`", u.name, f.priority)
}

func (o outcome) String() string {
	if o.action == "" {
		return "it has no action"
	}
	return fmt.Sprintf("its %s action ends with %v", o.action, o.verdict)
}
