package tests

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"vtpe/internal/lab"
)

// After any series of Sets, two PEs must be just like two that were started
// afresh on the final configuration.
func TestRandomSetsEndLikeAFreshStart(t *testing.T) {
	t.Parallel()
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			edited := newRacingNetwork(t)
			edited.addPorts()
			edited.start()
			random := rand.New(rand.NewPCG(seed, 0))
			for round := range 2 {
				for range 30 {
					edited.nodes[random.IntN(2)].editAtRandom(random)
				}
				for range 8 {
					edited.nodes[random.IntN(2)].editPolicyAtRandom(random)
				}
				t.Run(fmt.Sprint("round ", round), func(t *testing.T) { compareWithFreshStart(t, edited) })
			}
		})
	}
}

func compareWithFreshStart(t *testing.T, edited *network) {
	fresh := networkOf(t, vtpe)
	fresh.addPorts()
	for i, pe := range fresh.nodes {
		pe.vrfs = edited.nodes[i].vrfs
		pe.policy, pe.drain = edited.nodes[i].policy, edited.nodes[i].drain
		pe.start("--config", fresh.file(pe.Name+".json", pe.config()))
	}
	// The fresh pair is done when it has the tunnels that the route targets call for.
	tunnels := 0
	for i, pe := range fresh.nodes {
		far := fresh.nodes[1-i]
		pe.awaitSession(far, true)
		for _, v := range pe.vrfs {
			for _, f := range far.vrfs {
				status := expectedStatus(v.VRF, f.VRF)
				pe.await(lab.TunnelPath(v.Name, far.Address, f.RD), want{operStatus: status})
				if status != nil {
					tunnels++
				}
			}
		}
	}
	var lines int
	fresh.eventually(func() error {
		for i := range fresh.nodes {
			wanted := fresh.describe(i)
			if err := differ(fresh.nodes[i].Name, wanted, edited.describe(i)); err != nil {
				return err
			}
			lines = len(wanted)
		}
		return nil
	})
	t.Logf("%d tunnel ends; %d facts compared on the second PE", tunnels, lines)
}

func expectedStatus(a, b lab.VRF) any {
	imports := func(to, from lab.VRF) bool {
		exported := possibleTargets(from)
		return slices.ContainsFunc(to.Import, func(target string) bool { return slices.Contains(exported, target) })
	}
	switch {
	case a.VT["enabled"] == false || b.VT["enabled"] == false:
		return nil
	case imports(a, b) || imports(b, a):
		return "UP"
	}
	return nil
}

var ports = []string{"port0", "port1", "port2", "port3"}

func (n *network) addPorts() {
	n.Helper()
	n.twoPEs(lab.Veth)
	for _, pe := range n.nodes {
		for _, port := range ports {
			_, err := pe.AddSite(port, 0)
			n.must(err)
		}
	}
}

// editAtRandom makes one Set that adds, deletes or changes a VRF.
func (p *node) editAtRandom(random *rand.Rand) {
	p.net.Helper()
	chance := func(n int) bool { return random.IntN(n) == 0 }
	targets := func() []string {
		return slices.DeleteFunc([]string{"65000:1", "65000:2", "65000:3"}, func(string) bool { return chance(2) })
	}
	number := random.IntN(3)
	name := fmt.Sprint("vrf", number)
	rd := fmt.Sprintf("65000:%d", 3*random.IntN(3)+number) // unique on the PE, but not between them
	i := slices.IndexFunc(p.vrfs, func(v *vrf) bool { return v.Name == name })
	if i < 0 {
		i = len(p.vrfs)
		p.vrfs = append(p.vrfs, &vrf{pe: p, net: p.net, VRF: lab.VRF{
			Name: name, RD: rd, Import: targets(), Export: targets(), VT: lab.Object{},
		}})
	}
	v := p.vrfs[i]
	maps.Copy(v.VT, p.usualVT)

	edit := lab.Edit(nil)
	switch random.IntN(13) {
	case 0:
		p.vrfs = slices.Delete(p.vrfs, i, i+1)
		edit = lab.Delete(v.path())
	case 1:
		v.RD = rd
	case 2:
		v.Import = targets()
	case 3:
		v.Export = targets()
	case 4:
		v.VT = lab.Object{
			"enabled":        !chance(3),
			"wait-for-label": chance(2),
			"label-mode":     []string{"ADDITIONAL", "REPLACE"}[random.IntN(2)],
		}
		maps.Copy(v.VT, p.usualVT)
	case 5, 6: // to a next hop that may be on one of its subnets, now or later
		v.Static = map[netip.Prefix]string{}
		for _, family := range lab.Families {
			prefix := lab.Subnet(100 + random.IntN(2)).Prefix(family)
			v.Static[prefix] = lab.Subnet(random.IntN(8)).Host(family).Addr().String()
			v.Static[lab.Subnet(102+random.IntN(2)).Prefix(family)] = "DROP"
		}
	case 7, 8, 9:
		editAttachment(v, number, random)
		p.apply()
		return
	default: // take a port from whichever VRF has it, or just free it
		port := random.IntN(len(ports))
		for _, other := range p.vrfs {
			isPort := func(i lab.Interface) bool { return i.Name == ports[port] }
			other.Interfaces = slices.DeleteFunc(other.Interfaces, isPort)
		}
		if !chance(4) {
			subnet := lab.Subnet(2*port + random.IntN(2))
			v.Interfaces = append(v.Interfaces, lab.Interface{Name: ports[port], Subnet: subnet})
		}
		p.apply()
		return
	}
	if edit == nil {
		edit = lab.Replace(v.path(), v.VRF)
	}
	// A deleted VRF's ports go in the same Set.
	edits := []lab.Edit{edit}
	if !slices.Contains(p.vrfs, v) {
		for _, port := range v.Interfaces {
			edits = append(edits, lab.Delete("/interfaces/interface[name="+port.Name+"]"))
		}
	}
	p.set(edits...)
}

var (
	// History and measurements, which differ between any two runs. Labels in hold-down count as used.
	history = regexp.MustCompile(`/(messages|forwarding|drops|counters|loss|delay|availability)/|` +
		`tunnel\[.*/pm/|/(last-\w+|established-transitions)$|=labels\]/state/used$`)
	// Numbers that a daemon or the kernel chose: only their presence counts.
	chosenLeaf = regexp.MustCompile(`/(table-id|ifindex|(\w+-)?label)$|/afts/.*/(id|index|(backup-)?next-hop-group)$`)
	chosenKey  = regexp.MustCompile(`\[(id|index)=\d+\]`) // in the AFT
	chosenText = regexp.MustCompile(`: \d+: |@if\d+| link-netnsid \d+|link/ether \S+|` +
		`fe80::[0-9a-f:]*ff:fe\w+:\w+|\b(nh)?id \d+`)

	groupMembers = regexp.MustCompile(`\bgroup \d[\d/,]*`)
	tableNumber  = regexp.MustCompile(`\b(table|lookup|fwmark) (0x[0-9a-f]+|\d+)`)
	innerGateway = regexp.MustCompile(`via (inet6 )?fe80:[0-9a-f:]+`)
)

// describe lists the state and the kernel objects of a node, with the name of
// the VRF in the place of each table number and remote VPN label. The first two
// nodes are the PEs.
func (n *network) describe(i int) []string {
	n.Helper()
	p, far := n.nodes[i], n.nodes[1-i%2]
	tables, labels := map[string]string{}, map[uint64]string{}
	for _, v := range p.vrfs {
		id := p.number(v.path()+"/state", "table-id")
		tables[fmt.Sprint(id)], tables[fmt.Sprintf("%#x", id)] = v.Name, v.Name
	}
	for _, v := range far.vrfs {
		labels[far.number(v.path()+"/state", "vpn-label")] = v.Name
	}

	state, err := p.daemon.Read(n.ctx(), "/")
	n.must(err)
	maps.DeleteFunc(state, func(path string, _ any) bool { return history.MatchString(path) })
	var lines []string
	for path, value := range state {
		if _, isNumber := value.(uint64); isNumber && chosenLeaf.MatchString(path) {
			value = "chosen"
		}
		if stack, ok := value.([]any); ok && strings.HasSuffix(path, "/pushed-mpls-label-stack") {
			label, _ := stack[len(stack)-1].(uint64)
			value = fmt.Sprint(len(stack), " labels, the last of ", labels[label])
		}
		if strings.Contains(path, "/afts/") {
			path = chosenKey.ReplaceAllString(path, "")
		}
		lines = append(lines, fmt.Sprint(path, " ", value))
	}
	for _, line := range p.kernel() {
		line = tableNumber.ReplaceAllStringFunc(line, func(text string) string {
			word, id, _ := strings.Cut(text, " ")
			return word + " of " + tables[id]
		})
		line = innerGateway.ReplaceAllStringFunc(line, func(text string) string {
			gateway := netip.MustParseAddr(text[strings.LastIndex(text, " ")+1:]).As16()
			if gateway[3] == 1 { // another VRF of this PE
				return "to the table of " + tables[fmt.Sprint(binary.BigEndian.Uint32(gateway[4:]))]
			}
			return "to the label of " + labels[uint64(gateway[13])<<16|uint64(gateway[14])<<8|uint64(gateway[15])]
		})
		line = groupMembers.ReplaceAllStringFunc(line, func(text string) string {
			return fmt.Sprint("group of ", 1+strings.Count(text, "/"))
		})
		lines = append(lines, chosenText.ReplaceAllString(line, " "))
	}
	slices.Sort(lines)
	return lines
}
