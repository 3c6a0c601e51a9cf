package fib

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"vtpe/fib/internal/rtnl"
)

// picture is the namespace as iproute2 and /proc show it.
func (r *rig) picture() []string {
	text := r.ip("-br link", "-br address", "rule", "-6 rule", "route show table all", "nexthop")
	for _, args := range []string{"qdisc", "filter show dev red ingress", "filter show dev core ingress"} {
		out, err := exec.Command("tc", strings.Fields(args)...).CombinedOutput()
		r.must(err)
		text += string(out)
	}
	const sysctlRoot = "/proc/sys/net/"
	paths, _ := filepath.Glob(sysctlRoot + "ipv[46]/conf/*/*")
	for _, s := range []string{"ipv4/fwmark_reflect", "ipv6/fwmark_reflect", "ipv4/icmp_errors_use_inbound_ifaddr"} {
		paths = append(paths, sysctlRoot+s)
	}
	for _, path := range paths {
		value, _ := os.ReadFile(path)
		text += fmt.Sprintln(path, strings.TrimSpace(string(value)))
	}
	// A link's operational state follows its carrier some time later.
	text = regexp.MustCompile(` +(UP|LOWERLAYERDOWN|UNKNOWN|DOWN) +|NO-CARRIER,`).ReplaceAllString(text, "")
	return slices.Sorted(strings.Lines(text))
}

func (r *rig) unchangedSince(before []string) {
	r.Helper()
	if diff := cmp.Diff(before, r.picture()); diff != "" {
		r.Errorf("the namespace has changed:\n%s", diff)
	}
}

func (r *rig) redForwards() {
	r.Helper()
	for _, p := range outbound {
		r.red.send(p.frame())
		r.core.expect("from red", onRedsVT(p))
	}
}

func TestARefusedConfigurationIsUndone(t *testing.T) {
	isolated(t, func(r *rig) {
		r.newTap("small")
		r.ip("link set small mtu 1000")
		r.start()
		before := r.picture()

		c := twoCustomers()
		c.VRFs[0] = VRF{Name: "green", Ports: []Port{port("small", "198.18.7.1/24", "2001:db8:7::1/64")}}
		const want = `address 2001:db8:7::1/64 on interface "small": IPv6 needs an MTU of 1280`
		if err := r.Configure(c); err == nil || !strings.Contains(err.Error(), want) {
			r.Errorf("got %v", err)
		}
		r.unchangedSince(before)
		r.redForwards()
		r.exports("green")
	})
}

func TestTheHostsTablesAreLeftAlone(t *testing.T) {
	isolated(t, func(r *rig) {
		r.ip("route add blackhole 2001:db8::/32 table 10000", "rule add from 203.0.113.9 table 10001")
		r.start()
		if table, _ := r.Table("red"); table != 10002 {
			r.Errorf("red has table %d", table)
		}
		for _, table := range []uint32{10000, 10001} {
			c := twoCustomers()
			c.VRFs[1].Table = table
			used, ok := errors.AsType[*TableInUseError](r.Configure(c))
			if !ok || used.VRF != "blue" || !strings.Contains(used.Error(), fmt.Sprintf("table %d:", table)) {
				r.Errorf("table %d: got %v", table, used)
			}
		}
	})
}

func TestVRFsCanSwapTables(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		c := twoCustomers()
		c.VRFs[0].Table, _ = r.Table("blue")
		c.VRFs[1].Table, _ = r.Table("red")
		r.must(r.Configure(c))
		r.redForwards()
		r.drops("blue to red's remote site", "no-route", r.blue, outbound[0].frame())
		r.core.send(fromPeer(stack(0, 64, localVT), inbound[0].bytes()).frame())
		r.red.expect("to red", inbound[0].withTTL(63).bytes())
	})
}

func TestLocalRoutesFollowTheirLinks(t *testing.T) {
	isolated(t, func(r *rig) {
		r.open()
		via := func(gateway string, preference uint32) NextHop {
			return NextHop{Gateway: netip.MustParseAddr(gateway), Preference: preference}
		}
		static := func(prefix string, hops ...NextHop) Static {
			return Static{Prefix: netip.MustParsePrefix(prefix), NextHops: hops}
		}
		r.must(r.Configure(Config{VRFs: []VRF{{
			Name:  "red",
			Table: 77,
			Ports: []Port{port("red", "198.18.1.1/24", "2001:db8:1::1/64"), port("late", "198.18.3.1/24")},
			Statics: []Static{
				static("10.1.0.0/16", via("198.18.1.2", 5), via("198.18.1.3", 5), via("198.18.3.2", 1)),
				static("10.2.0.0/16", via("198.18.3.2", 0), NextHop{Preference: 9}),
				static("2001:db8:9::/48", NextHop{Gateway: netip.MustParseAddr("fe80::2"), Port: "red"}),
			},
		}}}))
		has := func(routes ...string) {
			r.Helper()
			shown := r.ip("route show table 77", "-6 route show table 77", "-br address")
			table := strings.Join(strings.Fields(shown), " ")
			for _, route := range routes {
				if !strings.Contains(table, route) {
					r.Errorf("no %q in: %s", route, table)
				}
			}
		}
		r.exports("red", "198.18.1.0/24", "2001:db8:1::/64", "10.1.0.0/16", "10.2.0.0/16", "2001:db8:9::/48")
		has("nexthop via 198.18.1.2 dev red", "nexthop via 198.18.1.3 dev red",
			"blackhole 10.2.0.0/16", "via fe80::2 dev red")

		late := r.newTap("late")
		r.ip("link set red down")
		r.exports("red", "198.18.3.0/24", "10.1.0.0/16", "10.2.0.0/16")
		has("10.1.0.0/16 via 198.18.3.2 dev late", "10.2.0.0/16 via 198.18.3.2 dev late")
		if got := r.Link("red"); got.Up || got.Index == 0 {
			r.Errorf("red is %+v", got)
		}

		r.ip("link set red up")
		r.must(late.file.Close())
		r.exports("red", "198.18.1.0/24", "2001:db8:1::/64", "10.1.0.0/16", "10.2.0.0/16", "2001:db8:9::/48")
		has("2001:db8:1::1/64", "2001:db8:1::/64 dev red", "blackhole 10.2.0.0/16")
	})
}

func TestRemovingAnAddressKeepsTheOthersOfItsSubnet(t *testing.T) {
	isolated(t, func(r *rig) {
		r.open()
		for _, addresses := range [][]string{{"198.18.1.9/24", "198.18.1.1/24"}, {"198.18.1.1/24"}} {
			r.must(r.Configure(Config{VRFs: []VRF{{Name: "red", Ports: []Port{port("red", addresses...)}}}}))
		}
		r.ip("neighbor replace 198.18.1.2 dev red lladdr " + farMAC.String())
		r.red.send(outbound[0].towards("198.18.1.1").icmp(8, 0).frame())
		if from, kind, _ := icmpOf(r.red.next()); from != "198.18.1.1" || kind != 0 {
			r.Errorf("type %d from %s", kind, from)
		}
	})
}

func TestManyRoutesShareNextHopsAndLeaveNone(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		before := r.picture()
		nth := func(i int) netip.Prefix {
			return netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i), 0}), 24)
		}
		const routes = 3 * 512 // three batches
		for _, labels := range []int{routes, 3} {
			for i := range routes {
				r.SetRoute("blue", nth(i), []Via{{PE: theirPE, RD: 8, Label: uint32(16 + i%labels)}})
			}
			r.flush()
			if n := strings.Count(r.ip("nexthop"), "\n"); n != labels+1 {
				r.Errorf("%d next hops for %d labels", n, labels+1)
			}
			p := outbound[0].towards("10.5.255.1")
			r.blue.send(p.frame())
			label := uint32(16 + (routes-1)%labels)
			r.core.expect("the last route", toPeer(0xb8, stack(5, 63, label), p.withTTL(63).bytes()).bytes())
		}
		for i := range routes {
			r.DeleteRoute("blue", nth(i))
		}
		r.flush()
		r.unchangedSince(before)
		if left := r.tunnels.Usage(); left.Used != 1 {
			r.Errorf("tunnels left: %+v", left)
		}
	})
}

func TestForwardingOutlivesTheDaemonUntilCleanup(t *testing.T) {
	isolated(t, func(r *rig) {
		r.ip("address add 198.18.1.1/24 dev blue noprefixroute") // the host's own, though configured too
		before := r.picture()
		r.start()
		if err := Cleanup(r.store); err == nil || !strings.Contains(err.Error(), "another vtpe") {
			r.Errorf("cleanup beside a daemon: %v", err)
		}
		r.Close()
		r.redForwards()

		r.open()
		r.redForwards()
		c := twoCustomers()
		c.VRFs = c.VRFs[1:]
		r.must(r.Configure(c))
		r.Sweep()
		left := r.ip("-br address show dev red", "nexthop", "route show table all")
		if strings.Contains(left, "2001:db8:1::1/64") ||
			strings.Contains(left, "198.18.2.0/24") || strings.Contains(left, "table 10000") {
			r.Errorf("left of red:\n%s", left)
		}
		r.Close()

		for range 2 {
			r.must(Cleanup(r.store))
			r.unchangedSince(before)
		}
	})
}

func TestResolveFollowsTheMainTable(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		if metric, ok := r.Resolve(theirPE); metric != 30 || !ok {
			r.Errorf("the peer: metric %d, %t", metric, ok)
		}
		r.must(rtnl.WriteSysctl(compatMode, "0"))
		r.ip("nexthop add id 7 via 203.0.113.2 dev core", "route replace 192.0.2.2 nhid 7 metric 30")
		if _, ok := r.Resolve(theirPE); !ok {
			r.Error("the peer is unreachable by a nexthop object")
		}
		if _, ok := r.Resolve(netip.MustParseAddr("198.18.1.2")); ok {
			r.Error("a customer's host is reachable in the main table")
		}
	})
}

func TestSupportedLeavesNothing(t *testing.T) {
	isolated(t, func(r *rig) {
		before := r.picture()
		r.must(Supported())
		r.unchangedSince(before)
	})
}
