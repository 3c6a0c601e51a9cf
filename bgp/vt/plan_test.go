package vt_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

var (
	pes          = []int{1, 2, 3}
	reflectors   = []int{8, 9}
	vrfNames     = []string{"red", "green", "blue"}
	sitePrefixes = []string{"10.0.0.0/8", "10.1.0.0/16", "10.2.0.0/16"}
)

// plan is all that an operator or the underlay can decide about a network of
// three PEs and two reflectors.
type plan struct {
	pes        map[int]*pePlan
	cut        map[[2]int]bool
	oneCluster bool
	// policies are those of the reflectors towards a PE, by index.
	policies  map[int]int
	retention time.Duration
}

type pePlan struct {
	source  int
	vrfs    map[string]l3vpn.VRF
	noVT    map[string]bool
	local   map[string][]string
	metrics map[int]int

	constrained   bool
	prefixes      []l3vpn.TunnelPrefix
	encapsulation wire.Encapsulations
	unplugged     map[string]bool
	customers     map[string]bgp.Neighbor // by VRF: how it has the customer's router
	site          []string                // what that announces
}

// Each VRF has a port of its own, and on it a customer's router at one address.
const customerHost, customerAS = 20, 65101

var (
	policies = []*policy.Chain{
		nil, nil,
		{Statements: []policy.Statement{{Prefixes: prefixSet("10.1.0.0/16"), Result: policy.Reject}}, Accept: true},
		{Statements: []policy.Statement{{Prefixes: prefixSet("10.0.0.0/8"), LocalPref: new(uint32(200))}},
			Accept: true},
		{Statements: []policy.Statement{{Protocol: policy.BGP, MED: &policy.MED{Value: 5, Relative: true},
			Result: policy.Accept}}},
	}
	spreads = [][]l3vpn.TunnelPrefix{
		nil,
		{{Prefix: netip.MustParsePrefix("198.51.100.0/25"), EncapSAFI: true}},
		{{Prefix: netip.MustParsePrefix("198.51.100.128/25"), Community: true,
			Destinations: []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")}}},
	}
)

func prefixSet(exact string) *policy.PrefixSet {
	s := new(policy.PrefixSet)
	if err := s.Add(netip.MustParsePrefix(exact), "exact"); err != nil {
		panic(err)
	}
	return s
}

func newPlan() *plan {
	p := &plan{pes: map[int]*pePlan{}, cut: map[[2]int]bool{}, policies: map[int]int{}}
	for _, id := range pes {
		p.pes[id] = &pePlan{
			source: id, vrfs: map[string]l3vpn.VRF{}, noVT: map[string]bool{}, local: map[string][]string{},
			metrics:   map[int]int{},
			unplugged: map[string]bool{}, customers: map[string]bgp.Neighbor{},
		}
	}
	return p
}

func pick[T any](r *rand.Rand, from []T) T { return from[r.IntN(len(from))] }

// edit makes one random change. The pools are small, so that things collide.
func (p *plan) edit(r *rand.Rand) {
	id, name := pick(r, pes), pick(r, vrfNames)
	pe := p.pes[id]
	targets := []string{"", "7:1", "7:1", "7:2", "7:1 7:2", "7:2 7:3"}
	switch r.IntN(28) {
	case 10:
		pe.constrained = !pe.constrained
	case 11:
		pe.prefixes, pe.encapsulation = pick(r, spreads), wire.Encapsulations(r.IntN(3))
	case 12:
		p.policies[id] = r.IntN(len(policies))
	case 13:
		pe.unplugged[name] = r.IntN(3) == 0
	case 14:
		delete(pe.customers, name)
	case 15, 16, 17:
		c := bt.CE(customerHost, customerAS)
		c.ReplacePeerAS, c.SiteOfOrigin = r.IntN(2) == 0, pick(r, []wire.SiteOfOrigin{0, 0x0003_0007_00000001})
		c.Rules = map[wire.Family]bgp.Rules{wire.IPv4: {Import: pick(r, policies), Export: pick(r, policies)}}
		pe.customers[name] = c
	case 18, 19:
		pe.site = slices.DeleteFunc(slices.Clone(sitePrefixes), func(string) bool { return r.IntN(2) == 0 })
	case 0:
		delete(pe.vrfs, name)
	case 1:
		pe.noVT[name] = r.IntN(3) == 0
	case 2:
		p.cut[[2]int{id, pick(r, reflectors)}] = r.IntN(2) == 0
	case 3:
		pe.metrics[pick(r, pes)] = pick(r, []int{bt.Unreachable, 0, 10, 20})
	case 4:
		pe.source = pick(r, []int{id, id, id + 10})
	case 5:
		p.oneCluster = !p.oneCluster
	case 6, 7, 8, 9:
		pe.local[name] = slices.DeleteFunc([]string{"10.0.0.0/8", "10.1.0.0/16 192.0.2.40", "2001:db8::/32",
			fmt.Sprintf("10.9.%d.0/24", id)},
			func(string) bool { return r.IntN(2) == 0 })
	default:
		v := bt.VRF(name, pick(r, []string{"1:1", "1:2", "1:3", "1:4"}), pick(r, targets), pick(r, targets))
		v.Labels, v.Marking, v.Multipath = l3vpn.LabelMode(r.IntN(3)), r.IntN(2) == 0, l3vpn.Multipath{PEs: r.IntN(4)}
		v.ImportPolicy, v.ExportPolicy = pick(r, policies), pick(r, policies)
		v.Retention = p.retention
		old, exists := pe.vrfs[name]
		v.WaitForLabel = r.IntN(2) == 0
		if exists && r.IntN(2) == 0 {
			v.RD = old.RD
		}
		for _, other := range pe.vrfs {
			if other.RD != v.RD || other.Name == name {
				continue
			}
			other.RD = old.RD
			if exists {
				pe.vrfs[other.Name] = other // they swap
			} else {
				delete(pe.vrfs, other.Name) // it is renamed
			}
		}
		pe.vrfs[name] = v
	}
}
