package fib

import (
	"log/slog"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/problems"
	"vtpe/fib/internal/rtnl"
)

// A hostCase is something that a host may have, and what should be said of it.
type hostCase struct {
	do, undo string // shell commands
	want     string // as summary gives it
	cuts     bool   // it stops some of the rig's traffic
}

// summary has each problem's kind, subject and whom it affects, and "?" if it only may cut off.
func summary(list []Problem) string {
	var lines []string
	for _, p := range list {
		words := slices.Concat([]string{p.Kind, p.Subject + ":"}, p.VRFs)
		for _, pe := range p.PEs {
			words = append(words, pe.String())
		}
		if !p.CutsOff {
			words = append(words, "?")
		}
		lines = append(lines, strings.Join(words, " "))
	}
	return strings.Join(lines, "; ")
}

// redWorks reports whether red's packets pass both ways in both families, and its ARP is answered.
func (r *rig) redWorks() bool {
	before, _ := r.Counters(redTunnel)
	for i := range outbound {
		r.red.send(outbound[i].frame())
		r.core.send(inTunnel(inbound[i], localVT, redLabel))
	}
	after, _ := r.Counters(redTunnel)

	// The kernel learns who asked only when it answers.
	asker := []byte{198, 18, 1, 77}
	request := slices.Concat([]byte{0, 1, 8, 0, 6, 4, 0, 1}, farMAC, asker, make([]byte, 6), []byte{198, 18, 1, 1})
	r.red.send(frame(unix.ETH_P_ARP, request))
	entry := &netlink.Neigh{LinkIndex: r.Link("red").Index, IP: asker}
	answered := netlink.NeighDel(entry) == nil
	return answered && after.OutPackets == before.OutPackets+2 && after.InPackets == before.InPackets+2
}

// check returns what a command would say before the start.
func (r *rig) check(c Config) []Problem {
	r.Helper()
	found, err := InspectHost(c, []netip.Addr{theirPE})
	r.must(err)
	return found
}

// inspectNow returns what the daemon's next inspection would find, without dates.
func (r *rig) inspectNow() []Problem {
	inspector := problems.NewInspector(slog.New(slog.DiscardHandler))
	needs, _ := r.needs()
	inspector.Update(needs)
	found := inspector.Problems()
	for i := range found {
		found[i].Since = time.Time{}
	}
	return found
}

func (r *rig) awaitProblems(want string) {
	r.Helper()
	defer func() {
		if r.Failed() {
			r.Logf("the problems are %+v", r.Problems())
		}
	}()
	r.eventually("the problems are "+want, func() bool { return summary(r.Problems()) == want })
}

// try holds what is said of each case, by the daemon and without it, against what becomes of packets.
func (r *rig) try(cases []hostCase) {
	r.log = new(lines)
	r.start()
	for _, c := range cases {
		r.shell(c.do)
		r.eventually("its effect shows: "+c.do, func() bool { return r.redWorks() != c.cuts })
		var checked, inspected []Problem
		agree := func() bool {
			checked, inspected = r.check(twoCustomers()), r.inspectNow()
			return reflect.DeepEqual(checked, inspected)
		}
		r.eventually("both ways to inspect agree: "+c.do, agree)
		if got := summary(checked); got != c.want {
			r.Errorf("%s:\n got %q\nwant %q\n%+v", c.do, got, c.want, checked)
		}
		r.shell(c.undo)
		r.eventually("it is undone: "+c.do, func() bool { return r.redWorks() && len(r.inspectNow()) == 0 })
	}
}

// tc is a case of filters, each given from its priority on.
func tc(device, want string, cuts bool, filters ...string) hostCase {
	c := hostCase{want: want, cuts: cuts}
	for _, f := range filters {
		c.do += "tc filter add dev " + device + " ingress prio " + f + "\n"
	}
	c.undo = "tc qdisc del dev " + device + " clsact" // the daemon puts its own back
	return c
}

func TestFiltersAreNamedIfTheyKeepPacketsFromTheDatapath(t *testing.T) {
	const (
		all, mirror   = " u32 match u32 0 0 ", "action mirred egress mirror dev blue "
		onRed, onCore = "tc-filter red: red", "tc-filter core: 192.0.2.2"
		classic       = " bpf bytecode '1,6 0 0 4294967295,' "
	)
	isolated(t, func(r *rig) {
		r.try([]hostCase{
			tc("red", onRed, true, "1 protocol ip"+all+"flowid 1:1"),
			tc("red", onRed, true, "1 protocol ipv6"+all+"flowid 1:1"),
			tc("red", onRed, true, "243 protocol arp"+all+"flowid 1:1"),
			tc("red", "", false, "1 protocol lldp"+all+"flowid 1:1"),
			tc("red", "", false, "245 protocol all"+all+"flowid 1:1"),
			tc("red", "", false, "1 protocol all"+all), // with neither class nor action, u32 goes on
			tc("red", "", false, "1 chain 5 protocol all"+all+"flowid 1:1"),
			tc("red", onRed+" ?", false,
				"1 chain 5 protocol all"+all+"flowid 1:1", "1 protocol all"+all+mirror+"continue"),
			tc("red", "", false, "1 protocol all"+all+mirror+"continue"),
			tc("red", "", false, "1 protocol all"+all+mirror+"pipe "+mirror+"continue"),
			tc("red", "", false, "1 protocol all"+all+mirror+"continue "+mirror+"pass"),
			tc("red", "", false, "1 protocol ip u32 match ip dport 23 0xffff "+mirror+"drop"),
			tc("red", onRed, true, "1 protocol all"+all+mirror),
			tc("red", onRed, true, "1 protocol all"+all+mirror+"pass"),
			tc("red", onRed, true, "1 protocol all"+all+mirror+"drop"),
			tc("red", onRed, true, "1 protocol all"+all+mirror+"reclassify"),
			tc("red", onRed, true, "1 protocol all"+all+mirror+"goto chain 7"),
			tc("red", onRed, true, "1 protocol all"+all+"action mirred egress redirect dev blue"),
			tc("red", "", false, "2 chain 8 protocol all"+all+mirror+"drop",
				"1 protocol ip u32 match ip dport 23 0xffff "+mirror+"goto chain 8"),
			tc("red", "", false, "1 protocol all"+classic+mirror+"continue"),
			tc("core", "bpf-program core: 192.0.2.2 ?", true, "1 protocol all"+classic+"flowid 1:1"),
			tc("core", onCore, true, "1 protocol ip"+all+"flowid 1:1"),
			tc("core", onCore, true, "1 protocol ip u32 match ip protocol 47 0xff match ip dst 192.0.2.1 flowid 1:1"),
			tc("core", onCore+" ?", true, "1 protocol ip u32 match ip src 192.0.2.2 flowid 1:1"),
			tc("core", "", false, "1 protocol ip u32 match ip protocol 6 0xff flowid 1:1"),
			tc("core", "", false, "1 protocol ip u32 match ip dst 203.0.113.1 flowid 1:1"),
			tc("core", "", false, "1 protocol ip u32 match ip dport 22 0xffff flowid 1:1"),
			tc("core", "", false, "1 protocol ipv6"+all+"flowid 1:1"),
			{
				do:   "tc qdisc add dev red root htb; tc filter add dev red egress prio 1" + all + "flowid 1:1",
				undo: "tc qdisc del dev red root; tc filter del dev red egress",
			},
		})
	})
}

func sysctlCase(path, value, want string, cuts bool) hostCase {
	file := " >/proc/sys/net/ipv4/conf/" + path
	return hostCase{"echo " + value + file, "echo 0" + file, want, cuts}
}

// ipCase is a case of what ip(8) adds, each given from the object on, as in "rule add prio 5".
func ipCase(want string, cuts bool, additions ...string) hostCase {
	c := hostCase{want: want, cuts: cuts}
	for _, a := range additions {
		c.do += "ip " + a + "\n"
		c.undo = "ip " + strings.Replace(a, " add ", " del ", 1) + "\n" + c.undo
	}
	return c
}

func TestTheHostsSettingsAreNamedIfTheyStopTraffic(t *testing.T) {
	const (
		everywhere = "route add default dev core table 77"
		twoHops    = "route add 10.9.0.0/16 table 10000 nexthop via 198.18.1.2 dev red "
		rule       = "routing-rule IPv4 priority 0:"
	)
	isolated(t, func(r *rig) {
		r.try([]hostCase{
			sysctlCase("all/arp_filter", "1", "sysctl net.ipv4.conf.all.arp_filter: blue red", true),
			sysctlCase("all/arp_ignore", "8", "sysctl net.ipv4.conf.all.arp_ignore: blue red", true),
			sysctlCase("all/arp_ignore", "3", "sysctl net.ipv4.conf.all.arp_ignore: blue red ?", false),
			sysctlCase("all/arp_ignore", "2", "", false),
			sysctlCase("all/proxy_arp", "1", "", false),
			sysctlCase("all/rp_filter", "2", "", false),

			ipCase(rule+" blue red", true, everywhere, "rule add prio 0 lookup 77"),
			ipCase(rule+" blue red", true, everywhere, "rule add prio 0 not fwmark 51820 lookup 77"),
			ipCase(rule+" red", true, "rule add prio 0 iif red prohibit"),
			ipCase(rule+" blue red ?", false, everywhere, "rule add prio 0 ipproto tcp lookup 77"),
			ipCase("routing-rule IPv6 priority 1: blue red ?", false, "-6 rule add prio 1 to 2001:db8:1::/48 prohibit"),
			ipCase("", false, "rule add prio 0 lookup 77"),
			ipCase("", false, everywhere, "rule add prio 0 lookup 77 suppress_prefixlength 0"),
			ipCase("", false, everywhere, "rule add prio 0 fwmark 0x80000/0xff0000 lookup 77"),
			ipCase("", false, everywhere, "rule add prio 0 iif core lookup 77"),
			ipCase("", false, everywhere, "rule add prio 0 to 100.64.0.0/10 lookup 77"),
			ipCase("", false, everywhere, "rule add prio 2 not fwmark 51820 lookup 77"),

			ipCase("foreign-route red: red", true, "route add 198.18.2.2 via 203.0.113.2 table 10000"),
			ipCase("foreign-route red: red ?", true, "route add blackhole 2001:db8:2::2 table 10000"),
			ipCase("", false, twoHops+"nexthop via 198.18.1.3 dev red"),
			ipCase("foreign-route red: red", false, twoHops+"nexthop via 203.0.113.2 dev core"),
			ipCase("", false, "route add unreachable default metric 4278198272 table 10000"),

			ipCase("foreign-address red: red ?", false, "address add 100.64.0.1/24 dev red"),
			ipCase("", false, "address add 198.18.1.254/32 dev red", "address add fe80::9/64 dev red"),
			{
				do:   "ip address del 192.0.2.1/32 dev lo",
				undo: "ip address add 192.0.2.1/32 dev lo",
				want: "missing-source-address 192.0.2.1: 192.0.2.2 ?",
			},
			{
				do:   "ip link add br0 up type bridge; ip link set red master br0",
				undo: "ip link del br0", want: "enslaved-interface red: red", cuts: true,
			},
			{do: "ip link set red arp off", undo: "ip link set red arp on", want: "arp-off red: red ?", cuts: true},
			{
				do:   "ip route add 192.0.2.2 via 203.0.113.2 mtu 1311",
				undo: "ip route del 192.0.2.2 metric 0", want: "path-mtu 192.0.2.2: blue red 192.0.2.2",
			},
			{do: "ip route add 192.0.2.2 via 203.0.113.2 mtu 1312", undo: "ip route del 192.0.2.2 metric 0"},
			{
				do:   "ip link add other up type veth; ip link set veth0 up; ip route add 192.0.2.2 dev other",
				undo: "ip link del other", want: "not-core-interface other: 192.0.2.2 ?",
			},
		})
	})
}

func TestWhatTheKernelWouldRefuseIsNamedBeforeTheStart(t *testing.T) {
	isolated(t, func(r *rig) {
		r.shell("ip tuntap add tun0 mode tun; ip link set tun0 up")
		c := twoCustomers()
		c.VRFs[1].Table = 500
		r.log = new(lines)
		r.open()
		for _, refused := range []hostCase{
			{
				do:   "tc qdisc add dev red clsact; tc filter add dev red ingress prio 244 u32 match u32 0 0",
				undo: "tc qdisc del dev red clsact", want: "tc-filter red: red",
			},
			{
				do:   "tc qdisc add dev red ingress_block 9 clsact",
				undo: "tc qdisc del dev red clsact", want: "tc-shared-block red: red",
			},
			{"ip link set red mtu 1279", "ip link set red mtu 1500", "interface-mtu red: red", true},
			{
				do:   "ip link set red name away; ip link set tun0 name red",
				undo: "ip link set red name tun0; ip link set away name red", want: "not-ethernet red: red",
			},
			ipCase("table-in-use blue: blue", true, "route add blackhole 10.0.0.0/8 table 500"),
		} {
			r.shell(refused.do)
			if got := summary(r.check(c)); got != refused.want {
				r.Errorf("%s: got %q, want %q", refused.do, got, refused.want)
			}
			if err := r.Configure(c); err == nil {
				r.Errorf("%s: the kernel takes the configuration", refused.do)
			}
			r.must(r.Configure(Config{}))
			r.shell(refused.undo)
		}

		// The daemon mends these, or works around them.
		r.shell(`tc qdisc add dev red ingress; cd /proc/sys/net
			echo 1 >ipv4/conf/red/arp_filter; echo 1 >ipv6/conf/red/disable_ipv6; echo 0 >ipv4/ip_forward`)
		before := r.picture()
		if found := r.check(c); len(found) > 0 {
			r.Errorf("got %+v", found)
		}
		r.unchangedSince(before)
		r.Close()
		r.start()
		r.eventually("red works", r.redWorks)

		c.CoreInterfaces = []string{"absent"}
		const want = "missing-interface absent: 192.0.2.2; not-core-interface core: 192.0.2.2 ?"
		if got := summary(r.check(c)); got != want {
			r.Errorf("got %q, want %q", got, want)
		}
		c.CoreInterfaces, c.Encapsulation = []string{"tun0"}, MPLS
		if got, want := summary(r.check(c)), "not-ethernet tun0: 192.0.2.2"; got != want {
			r.Errorf("got %q, want %q", got, want)
		}
	})
}

// constant is a tc program that gives every packet one verdict.
func (r *rig) constant(verdict int32) *ebpf.Program {
	p, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, verdict), asm.Return()},
	})
	r.must(err)
	r.Cleanup(func() { p.Close() })
	return p
}

func TestAProgramIsBlamedOnlyOnEvidence(t *testing.T) {
	const suspected, blamed = "bpf-program red: red ?", "bpf-program red: red"
	isolated(t, func(r *rig) {
		r.log = new(lines)
		r.start()
		red := r.Link("red").Index
		attach := map[string]func(*ebpf.Program) (detach func() error){
			"tcx": func(p *ebpf.Program) func() error {
				l, err := link.AttachTCX(link.TCXOptions{Interface: red, Program: p, Attach: ebpf.AttachTCXIngress})
				r.must(err)
				return l.Close
			},
			"filter": func(p *ebpf.Program) func() error {
				f := &netlink.BpfFilter{Fd: p.FD(), DirectAction: true, FilterAttrs: netlink.FilterAttrs{
					LinkIndex: red, Parent: netlink.HANDLE_MIN_INGRESS,
					Priority: 1, Handle: 1, Protocol: unix.ETH_P_ALL,
				}}
				r.must(netlink.FilterAdd(f))
				return func() error { return netlink.FilterDel(f) }
			},
		}
		for how, attach := range attach {
			for verdict, want := range map[int32]string{-1: suspected, 0: blamed} {
				detach := attach(r.constant(verdict))
				inspector := problems.NewInspector(slog.New(slog.DiscardHandler))
				needs, _ := r.needs()
				inspector.Update(needs)
				before := summary(inspector.Problems())
				works := r.redWorks()
				inspector.Update(needs)
				after := summary(inspector.Problems())
				if before != suspected || after != want || works != (verdict < 0) {
					r.Errorf("%s with verdict %d: %q, then %q; red works: %v", how, verdict, before, after, works)
				}
				r.must(detach())
			}
		}
	})
}

func TestTheDaemonFollowsProblemsThatOnlyItCanKnow(t *testing.T) {
	isolated(t, func(r *rig) {
		log := new(lines)
		r.log = log
		r.start()

		// A route that comes after the first inspection is found by its event.
		r.ip("address add 100.64.0.1/24 dev red")
		r.awaitProblems("foreign-address red: red ?")
		r.ip("address del 100.64.0.1/24 dev red", "route add blackhole 10.0.0.0/8 table 10001 proto bird")
		r.awaitProblems("foreign-route blue: blue")
		if blue, red := r.CutOffBy(TunnelKey{VRF: "blue", PE: theirPE}), r.CutOffBy(redTunnel); len(red) > 0 ||
			!slices.Equal(blue, []string{"foreign-route"}) {
			r.Errorf("blue is cut off by %q, and red by %q", blue, red)
		}
		r.ip("route del 10.0.0.0/8 table 10001")
		r.awaitProblems("")

		// A refusal is named once, by its cause if that is known.
		r.ip("link set red mtu 1279")
		r.awaitProblems("interface-mtu red: red")
		r.ip("link set red mtu 1500")
		r.awaitProblems("")

		c := twoCustomers()
		c.VRFs[1].Ports = append(c.VRFs[1].Ports, port("late", "198.18.9.1/24"))
		c.Interfaces = []Interface{{Name: "late", Enabled: true, MTU: 9000}}
		r.must(r.Configure(c))
		r.awaitProblems("missing-interface late: blue")
		r.ip("link add parent type veth", "link add late link parent type macvlan") // which has no room for that MTU
		r.awaitProblems("kernel-refusal late: blue ?")
		r.ip("link set parent mtu 9000")
		r.changeKernel(r.audit)
		r.inspector.Wake()
		r.awaitProblems("")

		const path = "ipv4/conf/red/arp_ignore"
		for range 3 {
			r.must(rtnl.WriteSysctl(path, "0"))
			r.changeKernel(r.audit)
		}
		r.inspector.Wake()
		r.awaitProblems("sysctl net.ipv4.conf.red.arp_ignore: red ?")
		for _, line := range []string{
			`msg="a host problem cuts traffic off" problem=foreign-route subject=blue`,
			`msg="a host problem has ended" problem=foreign-route subject=blue`,
		} {
			if !log.has(line) {
				r.Errorf("the log has no %s", line)
			}
		}
	})
}
