package guest

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/apiutil"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"

	"vtpe/internal/lab"
	"vtpe/internal/lab/gobgptest"
	"vtpe/tests/internal/rig"
)

const bond = "/interfaces/interface[name=bond0]"

func subinterface(index int) string {
	return fmt.Sprintf("%s/subinterfaces/subinterface[index=%d]", bond, index)
}

// bondMAC is that of eth3, from which the bond takes it.
var bondMAC = net.HardwareAddr{2, 0, 0, 0, 0, 3}

const trunkWiring = `
ip link add eth3 netns pe1 address 02:00:00:00:00:03 type veth peer link3 netns access
ip link add eth4 netns pe1 type veth peer link4 netns access
ip -n access -batch - <<END
link add trunk mtu 1504 up type bond mode 802.3ad miimon 100 lacp_rate fast
link set link3 master trunk
link set link4 master trunk
link add br-single up type bridge mcast_snooping 0
link add br-double up type bridge mcast_snooping 0
link add br-untagged up type bridge mcast_snooping 0
link set single master br-single
link set double master br-double
link set untagged master br-untagged
link set trunk master br-untagged
link add only link trunk master br-single up type vlan id 100
link add outer link trunk up type vlan id 200
link add inner link outer master br-double up type vlan id 7
END
`

// A trunk is a PE in the guest with its customers on a bond, and their other sites on a PE outside.
type trunk struct {
	*edgeHost
	pe                     rig.Router
	bakery, clinic, garage customer
	makeBond, command      string // from the manual
}

type customer struct {
	index     int // of its subinterface
	near, far *lab.Site
}

func (e *edge) testTrunk(t *testing.T) {
	steps := recipe(t, "A trunk of customers", 2)
	k := &trunk{edgeHost: e.hosts[0], makeBond: steps[0], command: steps[1]}
	k.startFarPE(t)
	var bare atomic.Int64
	k.cable.In.Observe(func(f lab.Frame, _ int) {
		if id, _ := f.Stream(); id != 0 && f.Labels == nil {
			bare.Add(1)
		}
	})
	e.guest.run(t, "", trunkWiring)
	k.run(t, k.makeBond+"ip -o monitor link address >events 2>&1 &\necho $! >monitor.pid")
	before := k.links(t)
	k.run(t, "vtpe check --host examples/trunk.yaml") // that the VLAN devices are yet to be made is no problem
	k.start(t, k.command)
	k.awaitLog(t, "vtpe is running")
	k.pe = k.connect(t, k.outside)
	k.awaitBundle(t)
	k.reach(t)

	runSteps(t,
		step{"CarriesTCP", k.testTCP},
		step{"CountsEachCustomerApart", k.testCounters},
		step{"RoutesBehindACE", k.testRoutes},
		step{"DropsFramesThatLackATag", k.testMissingTags},
		step{"ServesAnUntaggedCustomerToo", k.testUntagged},
		step{"RestartLosesNothing", k.testRestart},
		step{"Repairs", k.testRepair},
		step{"LeavesTheHostsDevicesAlone", k.testClashes},
		step{"FollowsEdits", k.testEdits},
	)

	k.kill(t)
	k.run(t, `
ip link add theirs link bond0 type vlan id 300
vtpe cleanup --state-dir state
ip link delete theirs
rm -r state`)
	checkUpLast(t, k.run(t, "kill $(cat monitor.pid); cat events"))
	if after := k.links(t); after != before {
		t.Errorf("after cleanup the host has\n%s\nwant\n%s", after, before)
	}
	if n := bare.Load(); n != 0 {
		t.Errorf("the host routed %d of the customers' packets into the core", n)
	}
}

// checkUpLast reads the output of ip monitor. No VLAN device may be made up, and a customer's may come up
// only after it has its address, which follows our programs.
func checkUpLast(t *testing.T, events string) {
	t.Helper()
	event := regexp.MustCompile(`(?m)^(\d+): (bond0\.\w+)(?:@\S+: <(\S*)>| +(inet) )`)
	seen, addressed := map[string]bool{}, map[string]bool{}
	for _, m := range event.FindAllStringSubmatch(events, -1) {
		index, name, up, isAddress := m[1], m[2], slices.Contains(strings.Split(m[3], ","), "UP"), m[4] != ""
		customers := name == "bond0.100" || name == "bond0.2007"
		if up && (!seen[index] || customers && !addressed[index]) {
			t.Fatalf("%s, with index %s, was up too early", name, index)
		}
		seen[index] = true
		if isAddress {
			addressed[index] = true
		}
	}
	if len(addressed) < 2 {
		t.Errorf("the monitor did not see both customers' devices:\n%s", events)
	}
}

func (k *trunk) startFarPE(t *testing.T) {
	t.Helper()
	config := lab.Config{
		Address:   k.router.Address,
		Transport: lab.Object{"core-interfaces": []string{k.name}},
		Neighbors: []lab.Neighbor{{Address: k.outside}},
	}
	add := func(name string, index int, near *lab.Site) customer {
		far, err := k.router.AddSite(name, 2)
		rig.Must(t, err)
		number := len(config.VRFs) + 1
		target := []string{fmt.Sprint("65000:", number)}
		config.VRFs = append(config.VRFs, lab.VRF{
			Name: name, RD: fmt.Sprint(k.router.Address, ":", number), Import: target, Export: target,
			Interfaces: []lab.Interface{{Name: name, Subnet: far.Subnet}},
		})
		return customer{index, near, far}
	}
	k.bakery = add("bakery", 100, k.singleTagged)
	k.clinic = add("clinic", 2007, k.doubleTagged)
	k.garage = add("garage", 0, k.untagged)
	rig.Start(t, k.router, config)
}

// links returns the name, admin state and MTU of each of the host's interfaces.
func (k *trunk) links(t *testing.T) string {
	t.Helper()
	var lines []string
	link := regexp.MustCompile(`: ([\w.]+)\S*: <(.*)> (mtu \d+)`)
	for _, m := range link.FindAllStringSubmatch(k.run(t, "ip link"), -1) {
		lines = append(lines, fmt.Sprint(m[1], " ", m[3], " up=", slices.Contains(strings.Split(m[2], ","), "UP")))
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}

// awaitLink waits until links has these lines.
func (k *trunk) awaitLink(t *testing.T, lines ...string) {
	t.Helper()
	rig.Eventually(t, func() error {
		have := k.links(t)
		for _, line := range lines {
			if !slices.Contains(strings.Split(have, "\n"), line) {
				return fmt.Errorf("the host has no %q in\n%s", line, have)
			}
		}
		return nil
	})
}

// awaitBundle waits until both ends of both links collect and distribute. Until then frames may be lost.
func (k *trunk) awaitBundle(t *testing.T) {
	t.Helper()
	rig.Eventually(t, func() error {
		if slaves := k.run(t, "ip -d link show master bond0"); strings.Count(slaves, "_oper_port_state 63 ") != 4 {
			return fmt.Errorf("LACP has not bundled the links:\n%s", slaves)
		}
		return nil
	})
}

func (k *trunk) reach(t *testing.T) {
	t.Helper()
	reach(t, k.bakery.near, k.bakery.far)
	reach(t, k.clinic.near, k.clinic.far)
}

// keepSending sends each stream's packets at a rate that the emulator keeps up with, until stop.
func keepSending(t *testing.T, streams ...*lab.Stream) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var senders errgroup.Group
	for _, s := range streams {
		senders.Go(func() error {
			for lab.Sleep(ctx, 25*time.Millisecond) == nil {
				if err := s.Send(1); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return func() {
		t.Helper()
		cancel()
		rig.Must(t, senders.Wait())
	}
}

// knowGateway spares a site ARP, so that it sends whether or not the PE answers.
func knowGateway(t *testing.T, s *lab.Site) {
	t.Helper()
	link, err := s.Netlink.LinkByName(lab.SiteInterface)
	rig.Must(t, err)
	rig.Must(t, s.Netlink.NeighSet(&netlink.Neigh{
		LinkIndex: link.Attrs().Index, State: netlink.NUD_PERMANENT,
		IP: s.Subnet.Gateway(lab.IPv4).Addr().AsSlice(), HardwareAddr: bondMAC,
	}))
}

func (k *trunk) testTCP(t *testing.T) {
	k.pe.Await(t, bond, rig.Want{"state/mtu": 1518})
	k.pe.Await(t, subinterface(100),
		rig.Want{"state/name": "bond0.100", "state/oper-status": "UP", "ipv4/state/mtu": 1504})
	k.pe.Await(t, subinterface(2007), rig.Want{"state/oper-status": "UP", "ipv4/state/mtu": 1500})
	k.awaitLink(t, "bond0 mtu 1504 up=true", "bond0.s200 mtu 1504 up=true", "bond0.2007 mtu 1500 up=true")
	rig.Transfer(t, k.bakery.near, k.bakery.far)
	rig.Transfer(t, k.clinic.near, k.clinic.far)
}

func (k *trunk) testCounters(t *testing.T) {
	const in, out, ipLength, ethernet = 30, 20, 128, 14
	for _, pair := range [][2]customer{{k.bakery, k.clinic}, {k.clinic, k.bakery}} {
		c, other := pair[0], pair[1]
		counters := subinterface(c.index) + "/state/counters"
		shape := lab.Shape{Payload: ipLength - 28}
		rig.Eventually(t, func() error { // again, if neighbor discovery came between
			before := k.pe.Read(t, counters)
			for _, from := range []customer{other, c} {
				up := newStream(t, from.near, from.far.Addr(lab.IPv4), shape)
				down := newStream(t, from.far, from.near.Addr(lab.IPv4), shape)
				rig.Must(t, up.Send(in), down.Send(out))
				awaitArrivals(t, from.far, up, in)
				awaitArrivals(t, from.near, down, out)
				if from == c && other.far.Arrived(up).Packets+other.near.Arrived(down).Packets != 0 {
					t.Fatalf("packets of %s reached the other customer", c.near.Name)
				}
			}
			want := rig.Want{}
			for leaf, more := range map[string]uint64{
				"in-pkts": in, "in-octets": in * ipLength, "out-pkts": out, "out-octets": out * (ipLength + ethernet),
			} {
				was, _ := before.Uint(leaf)
				want[leaf] = was + more
			}
			return want.Check(k.pe.Read(t, counters))
		})
	}
}

// testRoutes reaches the example's static route, and one that a CE announces on two tags.
func (k *trunk) testRoutes(t *testing.T) {
	const ceAS, static, announced = 64512, lab.Subnet(40), lab.Subnet(50)
	site := k.clinic.near
	address := site.Addr(lab.IPv4)
	ce := gobgptest.Start(t, gobgptest.Config{AS: ceAS, RouterID: address, Namespace: site.Do})
	path, err := apiutil.NewPath(bgp.NewIPAddrPrefix(24, announced.Prefix(lab.IPv4).Addr().String()), false,
		[]bgp.PathAttributeInterface{bgp.NewPathAttributeOrigin(0), bgp.NewPathAttributeNextHop(address.String())},
		time.Now())
	rig.Must(t, err)
	_, err = ce.AddPath(rig.Context(t), &api.AddPathRequest{Path: path})
	rig.Must(t, err, ce.AddNeighbor(gobgptest.Neighbor{
		Address: site.Subnet.Gateway(lab.IPv4).Addr(), AS: lab.AS, Families: []bgp.RouteFamily{bgp.RF_IPv4_UC},
	}))
	protocol := lab.InstancePath("clinic") + "/protocols/protocol[identifier=BGP][name=BGP]"
	k.pe.Set(t,
		lab.Update(protocol+"/bgp/neighbors/neighbor[neighbor-address="+address.String()+"]",
			rig.Neighbor(address, ceAS, "IPV4_UNICAST")),
		lab.Update(lab.InstancePath("clinic")+"/encapsulation/config/label-allocation-mode", "PER_NEXTHOP"))

	for c, lan := range map[customer]lab.Subnet{k.bakery: static, k.clinic: announced} {
		host := lan.Host(lab.IPv4).Addr()
		rig.Must(t, c.near.Up("lo", netip.PrefixFrom(host, 32)))
		rig.Must(t, c.far.Reach(rig.Context(t), c.near, host))
	}
	k.prints(t, "explain clinic 198.18.50.2", `.* to CE 198.18.1.2 on interface bond0\.2007.*`)
	k.prints(t, "explain bakery 198.18.1.1", `.* own address on interface bond0\.100.*`)
	k.prints(t, "show labels", `.* 198.18.1.2 .*bond0\.2007.*`)
	k.pe.Set(t, lab.Delete(protocol),
		lab.Delete(lab.InstancePath("clinic")+"/encapsulation/config/label-allocation-mode"))
}

// testMissingTags sends frames with no tag, and then with the outer one alone. The host would route both.
func (k *trunk) testMissingTags(t *testing.T) {
	const count, drops = 20, "/transport/state/drops"
	knowGateway(t, k.untagged)
	for _, port := range []string{"outer", "trunk"} {
		k.guest.run(t, "access", "ip link set trunk nomaster; ip link set outer nomaster; "+
			"ip link set "+port+" master br-untagged")
		reach(t, k.clinic.near, k.clinic.far)
		before := k.pe.Number(t, drops, "no-route")
		rig.Must(t, newStream(t, k.untagged, k.router.Address, lab.Shape{}).Send(count))
		k.pe.Await(t, drops, rig.Want{"no-route": rig.AtLeast(before + count)})
	}
}

func (k *trunk) testUntagged(t *testing.T) {
	garage := lab.VRF{
		Name: "garage", RD: "203.0.113.11:3", Import: []string{"65000:3"}, Export: []string{"65000:3"},
		Interfaces: []lab.Interface{{Name: "bond0", Subnet: 1}},
	}
	k.pe.Set(t, lab.Update(lab.InstancePath("garage"), garage), lab.Update(bond, garage.Interfaces[0]),
		lab.Update(subinterface(0)+"/config/enabled", true))
	rig.TransferBetween(t, k.garage.near, k.garage.near.Addr(lab.IPv4), k.garage.far, k.garage.far.Addr(lab.IPv4))
	k.reach(t)
	k.pe.Await(t, subinterface(0), rig.Want{"state/oper-status": "UP", "state/counters/in-pkts": nil})
}

func (k *trunk) testRestart(t *testing.T) {
	up := newStream(t, k.bakery.near, k.bakery.far.Addr(lab.IPv6), lab.Shape{})
	down := newStream(t, k.clinic.far, k.clinic.near.Addr(lab.IPv4), lab.Shape{})
	index := k.pe.Number(t, subinterface(2007), "state/ifindex")
	stop := keepSending(t, up, down)
	k.kill(t)
	k.start(t, k.command)
	k.awaitLog(t, "graceful restart is complete")
	stop()
	awaitArrivals(t, k.bakery.far, up, up.Sent())
	awaitArrivals(t, k.clinic.near, down, down.Sent())
	k.pe.Await(t, subinterface(2007), rig.Want{"state/ifindex": index})
}

// testRepair has both customers send all along, to an address that the host could route.
func (k *trunk) testRepair(t *testing.T) {
	knowGateway(t, k.bakery.near)
	knowGateway(t, k.clinic.near)
	defer keepSending(t,
		newStream(t, k.bakery.near, k.router.Address, lab.Shape{}),
		newStream(t, k.clinic.near, k.router.Address, lab.Shape{}))()
	for _, damage := range []string{
		"ip link delete bond0.100; ip link delete bond0.s200",
		"ip link set bond0.100 down; ip link set bond0.2007 down name renamed; ip link set bond0 mtu 1200",
		"ip link delete bond0\n" + k.makeBond,
	} {
		k.run(t, damage)
		k.awaitLink(t, "bond0 mtu 1504 up=true", "bond0.100 mtu 1504 up=true", "bond0.2007 mtu 1500 up=true")
		k.reach(t)
	}
}

func (k *trunk) testClashes(t *testing.T) {
	const problems = "/system/host-problems"
	k.run(t, `
ip link add theirs link bond0 type vlan id 301
ip link add bond0.2 link bond0 mtu 1400 type vlan id 999`)
	for index, id := range map[int]int{1: 301, 2: 302} {
		member := fmt.Sprintf("%s/interfaces/interface[id=%d]/config", lab.InstancePath("bakery"), index)
		k.pe.Set(t, lab.Update(subinterface(index)+"/vlan/match/single-tagged/config/vlan-id", id),
			lab.Update(member, lab.Object{"interface": "bond0", "subinterface": index}))
		k.pe.Await(t, subinterface(index), rig.Want{"state/oper-status": "NOT_PRESENT"})
	}
	const ofTag, ofName = "problem[kind=vlan-clash][subject=bond0.1]/state/cause",
		"problem[kind=vlan-clash][subject=bond0.2]/state/cause"
	k.pe.Await(t, problems, rig.Want{
		ofTag:  "the host's interface theirs has VLAN 301 of bond0",
		ofName: "the host has an interface of its own named bond0.2",
	})
	k.awaitLink(t, "theirs mtu 1504 up=false", "bond0.2 mtu 1400 up=false")

	k.run(t, "ip link delete theirs")
	k.pe.Await(t, subinterface(1), rig.Want{"state/oper-status": "UP"})
	k.pe.Set(t, lab.Delete(subinterface(1)), lab.Delete(subinterface(2)),
		lab.Delete(lab.InstancePath("bakery")+"/interfaces/interface[id=1]"),
		lab.Delete(lab.InstancePath("bakery")+"/interfaces/interface[id=2]"))
	k.run(t, "ip link delete bond0.2; if ip link show bond0.1; then exit 1; fi")
	k.pe.Await(t, "/system", rig.Want{"host-problems/" + ofTag: nil, "host-problems/" + ofName: nil})
}

func (k *trunk) testEdits(t *testing.T) {
	// A disabled subinterface stays down though its parent comes up.
	k.pe.Set(t, lab.Update(subinterface(100)+"/config/enabled", false), lab.Update(bond+"/config/enabled", false))
	k.pe.Await(t, subinterface(2007), rig.Want{"state/oper-status": "DOWN"})
	k.pe.Set(t, lab.Update(bond+"/config/enabled", true))
	k.awaitLink(t, "bond0.100 mtu 1504 up=false", "bond0.2007 mtu 1500 up=true")
	k.prints(t, "explain bakery 198.18.1.2", `.*interface bond0\.100 is down.*`)

	// The two customers' sites change places, behind service tags.
	k.guest.run(t, "access", `ip -batch - <<END
link delete only
link delete outer
link add only link trunk master br-double up type vlan protocol 802.1ad id 101
link add outer link trunk up type vlan protocol 802.1ad id 200
link add inner link outer master br-single up type vlan id 7
END`)
	k.pe.Set(t, lab.Update(bond+"/config/tpid", "TPID_0X88A8"), lab.Update(subinterface(100)+"/config/enabled", true),
		lab.Update(subinterface(100)+"/vlan/match/single-tagged/config/vlan-id", 101))
	k.bakery.near, k.clinic.near = k.clinic.near, k.bakery.near
	k.reach(t)
}
