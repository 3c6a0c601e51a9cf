package problems

import (
	"encoding/binary"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/rtnl"
)

// filter is one tc filter at an interface's ingress.
type filter struct {
	kind     string // of its classifier
	priority uint16
	protocol uint16 // the EtherType of the frames that it is asked about
	options  attributes
}

// classifiers has the attributes in which each kind keeps its actions, a policer that was given in
// the old way, and its flags. Zero is for none.
var classifiers = map[string]struct{ actions, police, flags uint16 }{
	"basic": {3, 4, 0}, "bpf": {1, 2, 9}, "cgroup": {1, 2, 0}, "flow": {9, 10, 0}, "flower": {3, 0, 22},
	"fw": {4, 2, 0}, "matchall": {2, 0, 3}, "route": {6, 5, 0}, "u32": {7, 6, 11},
}

const (
	ingressParent = 0xfffffff2 // of clsact's ingress filters; a plain ingress qdisc answers to it too
	skipSoftware  = 1 << 1     // among a filter's flags
	ourFilterName = "vtpe"
)

// readFilters returns an interface's ingress filters by chain, each in the order in which they run.
func readFilters(index int) (map[uint32][]filter, error) {
	chains := map[uint32][]filter{}
	err := rtnl.Dump(unix.RTM_GETTFILTER, func(message []byte) bool {
		f, chain := parseFilter(slices.Clone(message))
		chains[chain] = append(chains[chain], f)
		return true
	}, &nl.TcMsg{Ifindex: int32(index), Parent: ingressParent})
	return chains, err
}

func parseFilter(message []byte) (f filter, chain uint32) {
	header, attrs := nl.DeserializeTcMsg(message), attributes(message[nl.SizeofTcMsg:])
	return filter{
		kind: attrs.text(nl.TCA_KIND), options: attrs.get(nl.TCA_OPTIONS),
		priority: uint16(header.Info >> 16), protocol: nl.Swap16(uint16(header.Info)),
	}, attrs.uint32(nl.TCA_CHAIN)
}

func (f filter) isOurs() bool {
	return f.kind == "bpf" && f.options.text(nl.TCA_BPF_NAME) == ourFilterName
}

// outcomes returns none for an entry that decides nothing: the heading of a priority, a hash table of
// u32 or a link to one, or a filter that is only in hardware.
func (f filter) outcomes() []outcome {
	at, known := classifiers[f.kind]
	switch {
	case f.options == nil || f.options.uint32(at.flags)&skipSoftware != 0:
		return nil
	case f.kind == "u32" && !isTerminal(f.options.get(nl.TCA_U32_SEL)):
		return nil
	case !known || f.kind == "bpf" && f.options.uint32(nl.TCA_BPF_FLAGS)&nl.TCA_BPF_FLAG_ACT_DIRECT != 0:
		return []outcome{{verdict: verdictUnknown}}
	}
	if police := f.options.get(at.police); police != nil {
		verdicts := policeVerdicts(police)
		return []outcome{{verdicts[0], "police"}, {verdicts[1], "police"}}
	}
	return outcomesOf(f.options.get(at.actions))
}

func isTerminal(selector []byte) bool {
	return len(selector) > 0 && selector[0]&nl.TC_U32_TERMINAL != 0
}

// A match says how many of a pattern's packets a filter takes.
type match int

const (
	matchesNone match = iota
	matchesSome       // or perhaps none, or all
	matchesAll
)

func (f filter) match(p *pattern) match {
	if f.protocol != unix.ETH_P_ALL && !slices.Contains(p.etherTypes, f.protocol) {
		return matchesNone
	}
	const basicEmatches, treeHeader = 2, 1 // which has their number
	switch {
	case f.kind == "matchall", f.kind == "basic" && f.options.get(basicEmatches).uint32(treeHeader) == 0:
		return matchesAll
	case f.kind == "u32":
		return f.matchU32(p)
	case f.kind == "flower":
		protocol := f.options.get(nl.TCA_FLOWER_KEY_IP_PROTO)
		if len(protocol) == 1 && p.ipProtocol != 0 && protocol[0] != p.ipProtocol {
			return matchesNone
		}
	}
	return matchesSome
}

// matchU32 compares a selector's keys with the pattern.
func (f filter) matchU32(p *pattern) match {
	const firstRootTable = 0x800 // the kernel numbers them from here, and users' own tables below
	result := matchesAll
	if f.options.uint32(nl.TCA_U32_HASH)>>20 < firstRootTable || f.options.get(nl.TCA_U32_LINK) != nil {
		return matchesSome // it depends on another filter's keys and offset
	}
	if f.options.get(nl.TCA_U32_MARK) != nil || f.options.get(nl.TCA_U32_INDEV) != nil {
		result = matchesSome
	}
	selector := f.options.get(nl.TCA_U32_SEL)
	for keys := selector[min(len(selector), nl.SizeofTcU32Sel):]; len(keys) >= nl.SizeofTcU32Key; {
		mask, value, offset := binary.BigEndian.Uint32(keys), binary.BigEndian.Uint32(keys[4:]), word(keys, 2)
		var ours, known uint32
		if offset <= uint32(len(p.value)-4) && word(keys, 3) == 0 {
			ours, known = binary.BigEndian.Uint32(p.value[offset:]), binary.BigEndian.Uint32(p.known[offset:])
		}
		if (ours^value)&mask&known != 0 {
			return matchesNone
		}
		if mask&^known != 0 {
			result = matchesSome
		}
		keys = keys[nl.SizeofTcU32Key:]
	}
	return result
}
