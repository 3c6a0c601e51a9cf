package fib

import (
	"io"
	"net"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"vtpe/fib/internal/rtnl"
)

func (r *rig) shell(script string) string {
	r.Helper()
	out, err := exec.Command("sh", "-ec", script).CombinedOutput()
	if err != nil {
		r.Fatalf("%s: %v: %s", script, err, out)
	}
	return string(out)
}

const acceptAll = " prio 1 protocol all u32 match u32 0 0 flowid 1:1"

// hearsFirst checks that the first datagram that a service of the host hears is one that the core now sends.
func (r *rig) hearsFirst(service net.PacketConn) {
	r.Helper()
	control := outbound[0].towards("192.0.2.1")
	control.from = "203.0.113.2"
	r.core.send(control.frame())
	if _, from, err := service.ReadFrom(make([]byte, 2000)); err != nil || from.String() != "203.0.113.2:1" {
		r.Errorf("the service heard %v (%v)", from, err)
	}
}

// The daemon is stopped, so that it puts nothing right.
func TestNothingReachesTheHostPastOurFilter(t *testing.T) {
	isolated(t, func(r *rig) {
		border := r.newBorder()
		r.shell("sysctl -w net.ipv4.ip_forward=1 net.ipv4.conf.all.rp_filter=0")
		r.start()
		r.must(r.Configure(withBorder()))
		r.Close()
		service, err := net.ListenPacket("udp", ":2")
		r.must(err)
		defer service.Close()

		for _, bypass := range []string{"tc filter add dev $d ingress" + acceptAll, "tc qdisc delete dev $d clsact"} {
			r.shell("for d in red blue border; do " + bypass + "; done")
			for _, from := range []*tap{r.red, r.blue, border} {
				from.send(outbound[0].towards("192.0.2.1").frame())
				from.send(outbound[0].towards("192.0.2.2").frame())
			}
			r.hearsFirst(service)
			if sent := r.shell("nstat -asz IpForwDatagrams"); strings.Fields(sent)[2] != "0" {
				r.Errorf("%s: the host forwarded: %s", bypass, sent)
			}
		}
	})
}

func TestAFilterThatContinuesSeesEveryPacketAndStopsNone(t *testing.T) {
	isolated(t, func(r *rig) {
		mirror := r.newTap("mirror")
		r.start()
		r.shell("tc filter add dev red ingress prio 1 protocol all u32 match u32 0 0 " +
			"action mirred egress mirror dev mirror continue")
		r.redForwards()
		for _, p := range outbound {
			if got := mirror.nextFrame(); string(got) != string(p.frame()) {
				r.Errorf("mirrored %x", got)
			}
		}
	})
}

func TestAnEgressFilterCannotUntagABordersFrames(t *testing.T) {
	isolated(t, func(r *rig) {
		border := r.newBorder()
		r.start()
		r.must(r.Configure(withBorder()))
		r.redSite(Via{Border: "border"})
		r.SetAttachment(redBorder, Attachment{Neighbor: borderNeighbor, VLAN: 100})
		r.shell("tc filter add dev border egress" + acceptAll)
		r.crossesBorder(border, 100)
	})
}

func (r *rig) hooks(name string) (programs int) {
	l, err := net.InterfaceByName(name)
	r.must(err)
	for _, side := range []ebpf.AttachType{ebpf.AttachTCXIngress, ebpf.AttachTCXEgress} {
		found, err := link.QueryPrograms(link.QueryOptions{Target: l.Index, Attach: side})
		r.must(err)
		programs += len(found.Programs)
	}
	return programs
}

func (r *rig) passAll() *ebpf.Program {
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 0), asm.Return()},
	})
	r.must(err)
	r.Cleanup(func() { program.Close() })
	return program
}

func TestHooksAreReplacedPutBackAndRemoved(t *testing.T) {
	isolated(t, func(r *rig) {
		r.log = io.Discard
		has := func(when string, red, core int) {
			r.Helper()
			if r.hooks("red") != red || r.hooks("core") != core {
				r.Errorf("%s: red has %d tcx programs, and core %d", when, r.hooks("red"), r.hooks("core"))
			}
		}
		r.start()
		r.Close()
		r.start()
		has("after a restart", 1, 1)

		r.must(link.RawDetachProgram(link.RawDetachProgramOptions{
			Target: r.Link("red").Index, Attach: ebpf.AttachTCXIngress, Program: r.datapath.GuardLink,
		}))
		r.changeKernel(r.audit)
		has("after an audit", 1, 1)

		other, err := link.AttachTCX(link.TCXOptions{
			Interface: r.Link("red").Index, Attach: ebpf.AttachTCXIngress, Program: r.passAll(), Anchor: link.Head(),
		})
		r.must(err)
		r.changeKernel(r.audit)
		service, err := net.ListenPacket("udp", ":2")
		r.must(err)
		defer service.Close()
		r.shell("sysctl -w net.ipv4.conf.all.rp_filter=0")
		r.red.send(outbound[0].towards("192.0.2.1").frame())
		r.hearsFirst(service)
		r.must(other.Close())

		c := twoCustomers()
		c.VRFs = c.VRFs[1:]
		r.must(r.Configure(c))
		has("without red", 0, 1)
		r.Close()
		r.must(Cleanup(r.store))
		has("after a cleanup", 0, 0)
	})
}

func TestAPortThatLeavesTheNamespaceWorksThere(t *testing.T) {
	isolated(t, func(r *rig) {
		r.log = io.Discard
		r.start()
		other := exec.Command("unshare", "--net", "sh", "-c", "echo ready; read end")
		end, _ := other.StdinPipe()
		ready, _ := other.StdoutPipe()
		r.must(other.Start())
		defer other.Wait() //nolint:errcheck // it fails to read
		defer end.Close()
		_, err := ready.Read(make([]byte, 8))
		r.must(err)

		pid := strconv.Itoa(other.Process.Pid)
		r.ip("link set red netns " + pid)
		r.exports("red")
		r.shell("nsenter --net --target " + pid + ` sh -ec 'ip link set red up
			ip address add 198.18.1.1/24 dev red
			ip neighbor add 198.18.1.2 dev red lladdr ` + farMAC.String() + "'")
		r.red.send(outbound[0].towards("198.18.1.1").icmp(8, 0).frame())
		if from, kind, _ := icmpOf(r.red.next()); from != "198.18.1.1" || kind != 0 {
			r.Errorf("type %d from %s", kind, from)
		}
	})
}

func TestNoRouteOfAnothersLeadsOutOfTheVRF(t *testing.T) {
	isolated(t, func(r *rig) {
		r.log = io.Discard
		r.start()
		r.ip("route add 10.1.0.0/16 via 203.0.113.2 dev core onlink table 10000 metric 20",
			"route add 10.2.0.0/16 via 198.18.1.2 dev blue onlink table 10000")
		r.drops("to the core", "not-permitted", r.red, outbound[0].towards("10.1.0.1").frame())
		r.drops("to blue", "not-permitted", r.core, inTunnel(inbound[0].towards("10.2.0.1"), redLabel))
	})
}

func TestOurRulesStayAheadOfTheHosts(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		before := r.ip("rule")
		table := func() string { return r.shell("ip route get 198.18.1.2 mark 10000 || true") }
		// As wg-quick does, which counts on the second coming first.
		r.ip("route add default dev core table 51820", "rule add not fwmark 51820 table 51820",
			"rule add table main suppress_prefixlength 0")
		r.eventually("red's rule is first", func() bool { return strings.Contains(table(), "dev red table 10000") })
		if rules := r.ip("rule"); strings.Index(rules, "suppress") > strings.Index(rules, "not from") {
			r.Errorf("the host's rules are out of order:\n%s", rules)
		}
		r.ip("rule delete table 51820", "rule delete table main suppress_prefixlength 0")
		r.eventually("our rules are back in their place", func() bool { return r.ip("rule") == before })
	})
}

func TestTunnelsTakeThePathThatTheHostsRulesGive(t *testing.T) {
	isolated(t, func(r *rig) {
		other := r.newTap("other")
		r.start()
		r.ip("route add 192.0.2.2 via 203.0.113.2 dev other onlink table 52", "rule add priority 5270 table 52")
		r.eventually("the path is known", func() bool { return r.Paths(theirPE)[0].Interface == "other" })
		r.red.send(outbound[0].frame())
		other.expect("by table 52", onRedsVT(outbound[0]))
	})
}

func TestSettingsThatOthersChangeArePutBack(t *testing.T) {
	isolated(t, func(r *rig) {
		r.log = io.Discard
		r.shell("sysctl -w net.ipv4.ip_forward=1")
		r.start()
		ours := func() string {
			return r.shell(`cd /proc/sys/net
				grep . ipv?/conf/vtpe?/forwarding ipv?/fwmark_reflect ipv4/conf/red/arp_ignore
				ethtool -k vtpe0 | grep -e ^tx-checksumming -e ^scatter; ethtool -k vtpe1 | grep ^generic-receive
				ip -br address show dev red; ip nexthop; ip route show table 10000; cat ipv6/conf/vtpe0/mtu`)
		}
		want := ours()
		for _, change := range []string{
			"sysctl -w net.ipv4.ip_forward=0",
			"sysctl -w net.ipv6.conf.all.forwarding=0",
			"sysctl -w net.ipv4.fwmark_reflect=0 net.ipv4.conf.red.arp_ignore=0",
			"sysctl -w net.ipv6.conf.all.disable_ipv6=1",
			"ethtool -K vtpe0 tx on sg on",
			"ethtool -K vtpe1 gro on",
			"ip link set vtpe0 mtu 1000",
		} {
			r.shell(change)
			r.eventually("it is undone: "+change, func() bool {
				r.changeKernel(r.audit)
				r.flush()
				return sameLines(ours(), want)
			})
			r.redForwards()
		}

		r.watcher.Close()
		r.changeKernel(func() { // so that no audit comes between
			r.must(rtnl.WriteSysctl("ipv4/conf/vtpe1/forwarding", "0"))
			r.drops("to the core", "forwarding-disabled", r.red, outbound[0].frame())
			r.must(rtnl.WriteSysctl("ipv4/conf/vtpe0/forwarding", "0"))
			r.drops("from the core", "forwarding-disabled", r.core, inTunnel(inbound[0], redLabel))
		})
	})
}
