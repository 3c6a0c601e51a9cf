package interop

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// Both customers use the same addresses for their sessions, on the same subnets.
var (
	peLoopback = map[lab.Family]netip.Prefix{
		lab.IPv4: netip.MustParsePrefix("198.19.0.1/32"), lab.IPv6: netip.MustParsePrefix("2001:db8:ff::1/128"),
	}
	ceLoopback = map[lab.Family]netip.Prefix{
		lab.IPv4: netip.MustParsePrefix("198.19.0.2/32"), lab.IPv6: netip.MustParsePrefix("2001:db8:ff::2/128"),
	}
	peLinkLocal = netip.MustParsePrefix("fe80::1/64")
	ceLinkLocal = netip.MustParsePrefix("fe80::2/64")
)

const (
	firstLink, secondLink, farSubnet, unusedSubnet lab.Subnet = 1, 2, 3, 4

	fixedLabel = 4242
)

// A customer has a site at the far PE, and two at the near one: a CE that peers between loopbacks over two
// links, and one that has only a link-local address.
type customer struct {
	Name                      string
	far, multihop, unnumbered *lab.Site
	// The networks behind the CEs. The first is announced only while a test says so.
	Probe, MultihopLAN, UnnumberedLAN lab.Subnet

	ask func(command string) (string, error) // the multihop CE
}

type attachments struct {
	near, far rig.Router
	node      *lab.Node // the near PE's
	red, blue *customer
}

func TestWaysToAttachACustomer(t *testing.T) {
	t.Parallel()
	labtest.NeedTool(t, "nft")
	l := rig.NewLab(t, vtpe)
	near, far := rig.AddNode(t, l, 1, lab.Veth), rig.AddNode(t, l, 2, lab.Veth)
	rig.Must(t, near.Sysctl("net/ipv4/conf/all/rp_filter", "1"))
	a := attachments{node: near, red: addCustomer(t, "red", 10, near, far), blue: addCustomer(t, "blue", 20, near, far)}
	a.near = rig.Start(t, near, lab.Config{
		Address: near.Address, Neighbors: []lab.Neighbor{{Address: far.Address}},
		VRFs: []lab.VRF{a.red.nearVRF(), a.blue.nearVRF()},
	})
	a.far = rig.Start(t, far, lab.Config{
		Address: far.Address, Neighbors: []lab.Neighbor{{Address: near.Address}},
		VRFs: []lab.VRF{a.red.vrf(2, lab.Interface{Name: "red", Subnet: farSubnet}),
			a.blue.vrf(2, lab.Interface{Name: "blue", Subnet: farSubnet})},
	})
	for _, c := range a.customers() {
		for _, f := range lab.Families {
			a.near.Set(t, lab.Update(c.static(ceLoopback[f])+"/next-hops/next-hop[index=1]/config/next-hop",
				secondLink.Host(f).Addr()))
		}
		c.ask = startBIRD(t, c.multihop.Host, expand(t, birdMultihopConfig, c))
	}
	startFRR(t, a.red.unnumbered.Host, "bgpd", expand(t, frrUnnumberedConfig, a.red))
	startBIRD(t, a.blue.unnumbered.Host, expand(t, birdUnnumberedConfig, a.blue))

	for _, step := range []struct {
		name string
		test func(*testing.T)
	}{
		{"multihop", a.testMultihop}, {"link-local", a.testLinkLocal},
		{"static routes", a.testStaticRoutes}, {"fixed label", a.testFixedLabel},
	} {
		if !t.Run(step.name, step.test) {
			return
		}
	}
}

func (a attachments) customers() []*customer { return []*customer{a.red, a.blue} }

func addCustomer(t *testing.T, name string, lans lab.Subnet, near, far *lab.Node) *customer {
	c := &customer{Name: name, Probe: lans, MultihopLAN: lans + 1, UnnumberedLAN: lans + 2}
	var errs [3]error
	c.far, errs[0] = far.AddSite(name, farSubnet)
	c.multihop, errs[1] = near.AddSite(name+"1", firstLink)
	c.unnumbered, errs[2] = near.AddSite(name+"3", unusedSubnet)
	rig.Must(t, errs[:]...)
	rig.Must(t, near.AddParallelLink(c.multihop, name+"2", secondLink))
	for _, f := range lab.Families {
		ip := fmt.Sprint("ip -", int(f))
		rig.Must(t,
			c.multihop.Up("lo", ceLoopback[f], alone(c.MultihopLAN, f)),
			c.multihop.Sysctl(fmt.Sprintf("net/ipv%d/conf/eth0/ignore_routes_with_linkdown", f), "1"),
			c.unnumbered.Up("lo", alone(c.UnnumberedLAN, f)),
		)
		run(t, c.multihop.Host, fmt.Sprint(ip, " route add default metric 2000 via ", secondLink.Gateway(f).Addr()))
		run(t, c.unnumbered.Host, ip+" route del default")
	}
	run(t, c.unnumbered.Host, "ip link set eth0 addrgenmode none")
	run(t, c.unnumbered.Host, "ip address flush dev eth0")
	rig.Must(t, c.unnumbered.Up(lab.SiteInterface, ceLinkLocal))
	return c
}

// alone returns the address of a subnet's host, with the full length.
func alone(s lab.Subnet, f lab.Family) netip.Prefix {
	a := s.Host(f).Addr()
	return netip.PrefixFrom(a, a.BitLen())
}

func run(t *testing.T, h *lab.Host, command string) {
	t.Helper()
	words := strings.Fields(command)
	_, err := h.Run(words[0], words[1:]...)
	rig.Must(t, err)
}

func (c *customer) vrf(pe int, interfaces ...lab.Interface) lab.VRF {
	targets := []string{fmt.Sprint("65000:", int(c.Probe))}
	rd := fmt.Sprintf("%d:%d", pe, c.Probe)
	return lab.VRF{Name: c.Name, RD: rd, Import: targets, Export: targets, Interfaces: interfaces}
}

// nearVRF has red's link-local CE as a neighbor, and takes blue's as a dynamic one. In IPv4 the multihop
// CE connects, and in IPv6 the PE.
func (c *customer) nearVRF() lab.VRF {
	loopbacks := []netip.Prefix{peLoopback[lab.IPv4], peLoopback[lab.IPv6]}
	v := c.vrf(1,
		lab.Interface{Name: c.Name + "0", Addresses: loopbacks, Loopback: true},
		lab.Interface{Name: c.Name + "1", Subnet: firstLink},
		lab.Interface{Name: c.Name + "2", Subnet: secondLink},
		lab.Interface{Name: c.Name + "3", Addresses: []netip.Prefix{peLinkLocal}},
	)
	v.Static = map[netip.Prefix]string{}
	for _, f := range lab.Families {
		v.Static[ceLoopback[f]] = firstLink.Host(f).Addr().String()
		n := rig.Neighbor(ceLoopback[f].Addr(), 65101, fmt.Sprintf("IPV%d_UNICAST", f))
		n["config"] = lab.Object{"peer-as": 65101, "auth-password": c.Name}
		n["ebgp-multihop"] = lab.Object{"config": lab.Object{"enabled": true}}
		n["transport"] = lab.Object{
			"config": lab.Object{"local-address": peLoopback[f].Addr(), "passive-mode": f == lab.IPv4},
		}
		v.Customers = append(v.Customers, n)
	}

	n := rig.Neighbor(c.linkLocal(), 65102)
	n["config"] = lab.Object{"peer-as": 65102, "auth-password": c.Name}
	enabled, extended := lab.Object{"enabled": true}, lab.Object{"extended-next-hop-encoding": true}
	n["afi-safis"] = lab.Object{"afi-safi": []lab.Object{
		{"afi-safi-name": "IPV4_UNICAST", "config": enabled, "ipv4-unicast": lab.Object{"config": extended}},
		{"afi-safi-name": "IPV6_UNICAST", "config": enabled},
	}}
	if c.Name == "red" {
		v.Customers = append(v.Customers, n)
		return v
	}
	delete(n, "neighbor-address")
	n["peer-group-name"] = "sites"
	prefixes := []lab.Object{{"prefix": "fe80::/64", "config": lab.Object{"peer-group": "sites"}}}
	v.Speaker = lab.Object{
		"peer-groups": lab.Object{"peer-group": []lab.Object{n}},
		"global":      lab.Object{"dynamic-neighbor-prefixes": lab.Object{"dynamic-neighbor-prefix": prefixes}},
	}
	return v
}

func (c *customer) linkLocal() netip.Addr { return ceLinkLocal.Addr().WithZone(c.Name + "3") }

func (c *customer) bgp() string {
	return lab.InstancePath(c.Name) + "/protocols/protocol[identifier=BGP][name=BGP]/bgp"
}

func (c *customer) neighbor(a netip.Addr) string {
	return fmt.Sprintf("%s/neighbors/neighbor[neighbor-address=%s]", c.bgp(), a)
}

func (c *customer) static(p netip.Prefix) string {
	const protocol = "/protocols/protocol[identifier=STATIC][name=STATIC]"
	return fmt.Sprintf("%s%s/static-routes/static[prefix=%s]", lab.InstancePath(c.Name), protocol, p)
}

// entry returns the path of the state of the VRF's route to a subnet.
func (c *customer) entry(s lab.Subnet, f lab.Family) string {
	const format = "%s/afts/ipv%d-unicast/ipv%[2]d-entry[prefix=%s]/state"
	return fmt.Sprintf(format, lab.InstancePath(c.Name), f, s.Prefix(f))
}

// transfer sends TCP both ways between the far site and the host of a subnet behind a CE.
func (c *customer) transfer(t *testing.T, ce *lab.Site, s lab.Subnet) {
	t.Helper()
	for _, f := range lab.Families {
		rig.TransferBetween(t, c.far, c.far.Addr(f), ce, s.Host(f).Addr())
	}
}

const birdMultihopConfig = `
router id 198.19.0.2;
protocol static { ipv4; route {{.MultihopLAN.Prefix 4}} blackhole; }
protocol static { ipv6; route {{.MultihopLAN.Prefix 6}} blackhole; }
protocol static probe4 { disabled; ipv4; route {{.Probe.Prefix 4}} blackhole; }
protocol static probe6 { disabled; ipv6; route {{.Probe.Prefix 6}} blackhole; }
template bgp edge { local as 65101; multihop; password "{{.Name}}"; connect delay time 1; connect retry time 1; }
protocol bgp from edge { local 198.19.0.2; neighbor 198.19.0.1 as 65000; ipv4 { import all; export all; }; }
protocol bgp from edge {
	local 2001:db8:ff::2; neighbor 2001:db8:ff::1 as 65000; passive; ipv6 { import all; export all; };
}
`

const frrUnnumberedConfig = `
router bgp 65102
 bgp router-id 198.19.0.3
 no bgp ebgp-requires-policy
 no bgp network import-check
 neighbor fe80::1 remote-as 65000
 neighbor fe80::1 interface eth0
 neighbor fe80::1 password {{.Name}}
 neighbor fe80::1 timers connect 1
 neighbor fe80::1 capability extended-nexthop
 address-family ipv4 unicast
  network {{.UnnumberedLAN.Prefix 4}}
 exit-address-family
 address-family ipv6 unicast
  neighbor fe80::1 activate
  network {{.UnnumberedLAN.Prefix 6}}
 exit-address-family
`

const birdUnnumberedConfig = `
router id 198.19.0.3;
protocol static { ipv4; route {{.UnnumberedLAN.Prefix 4}} blackhole; }
protocol static { ipv6; route {{.UnnumberedLAN.Prefix 6}} blackhole; }
protocol kernel { ipv4 { export where source = RTS_BGP; }; }
protocol kernel { ipv6 { export where source = RTS_BGP; }; }
protocol bgp {
	local fe80::2 as 65102;
	neighbor fe80::1%eth0 as 65000;
	password "{{.Name}}";
	connect delay time 1;
	connect retry time 1;
	ipv4 { import all; export where source = RTS_STATIC; extended next hop; };
	ipv6 { import all; export where source = RTS_STATIC; };
}
`

// checkSessions has each multihop session carry a route each way, and its withdrawal, without having been reset.
func (a attachments) checkSessions(t *testing.T) {
	t.Helper()
	for _, announced := range []bool{true, false} {
		command, origin := "disable", any(nil)
		if announced {
			command, origin = "enable", "BGP"
		}
		for _, c := range a.customers() {
			_, err := c.ask(command + ` "probe*"`)
			rig.Must(t, err)
			for _, f := range lab.Families {
				static := c.static((c.Probe + 100).Prefix(f))
				edit := lab.Delete(static)
				if announced {
					edit = lab.Update(static+"/next-hops/next-hop[index=0]/config/next-hop", "DROP")
				}
				a.near.Set(t, edit)
			}
		}
		for _, c := range a.customers() {
			for _, f := range lab.Families {
				rig.Eventually(t, func() error {
					fromPE := (c.Probe + 100).Prefix(f).String()
					routes, err := c.ask("show route")
					if err == nil && strings.Contains(routes, fromPE) != announced {
						err = fmt.Errorf("%s's CE has %v: %v, want %v", c.Name, fromPE, !announced, announced)
					}
					return err
				})
				a.near.Await(t, c.entry(c.Probe, f), rig.Want{"origin-protocol": origin})
				a.near.CheckFirstSession(t, c.neighbor(ceLoopback[f].Addr()))
			}
		}
	}
}

// markRules give the sessions' packets another mark.
const markRules = `
flush ruleset
table inet marks {
	chain out { type route hook output priority mangle; meta mark != 0 meta mark set %[1]d; }
	chain in { type filter hook prerouting priority mangle; iifname "vtpe-*" meta mark set 0; }
}`

func (a attachments) testMultihop(t *testing.T) {
	for _, c := range a.customers() {
		c.transfer(t, c.multihop, c.MultihopLAN)
		rig.Must(t, c.far.Ping(rig.Context(t), peLoopback[lab.IPv4].Addr()))
	}
	for _, f := range lab.Families {
		a.near.Await(t, a.red.entry(a.blue.MultihopLAN, f), rig.Want{"prefix": nil})
		a.near.Await(t, a.blue.entry(a.red.MultihopLAN, f), rig.Want{"prefix": nil})
	}
	for _, enabled := range []bool{false, true} {
		for _, c := range a.customers() {
			a.near.Set(t, lab.Update("/interfaces/interface[name="+c.Name+"1]/config/enabled", enabled))
			c.transfer(t, c.multihop, c.MultihopLAN)
		}
		a.checkSessions(t)
	}
	rig.Must(t, a.node.Sysctl("net/ipv4/conf/all/rp_filter", "0")) // which needs the mark
	// Each VRF has its own password, so a session would stall if its packets went to the other's CE.
	for _, mark := range []uint64{0, a.near.Number(t, lab.InstancePath("blue")+"/state", "table-id")} {
		_, err := a.node.Run("nft", fmt.Sprintf(markRules, mark))
		rig.Must(t, err)
		a.checkSessions(t)
	}
	run(t, a.node.Host, "nft flush ruleset")
}

// The CEs have no route but those that they learn, and no IPv4 address on the link.
func (a attachments) testLinkLocal(t *testing.T) {
	for _, c := range a.customers() {
		c.transfer(t, c.unnumbered, c.UnnumberedLAN)
		a.near.Await(t, c.neighbor(c.linkLocal())+"/state",
			rig.Want{"established": true, "dynamically-configured": c == a.blue, "peer-as": 65102})
	}
	a.near.Await(t, a.blue.neighbor(a.blue.linkLocal())+"/state", rig.Want{"peer-group": "sites"})
}

func (a attachments) testStaticRoutes(t *testing.T) {
	const recursive, onLink, behindOnLink, linkLocal lab.Subnet = 31, 32, 33, 34
	c := a.red
	route := func(p netip.Prefix, config lab.Object, port string) lab.Edit {
		hop := lab.Object{"config": config}
		if port != "" {
			hop["interface-ref"] = lab.Object{"config": lab.Object{"interface": port}}
		}
		return lab.Replace(c.static(p)+"/next-hops/next-hop[index=0]", hop)
	}
	for _, f := range lab.Families {
		rig.Must(t,
			c.multihop.Up("lo", alone(recursive, f), alone(behindOnLink, f), alone(c.Probe, f)),
			c.multihop.Up(lab.SiteInterface, alone(onLink, f)),
			c.unnumbered.Up("lo", alone(linkLocal, f)),
		)
		a.near.Set(t,
			route(recursive.Prefix(f), lab.Object{"next-hop": ceLoopback[f].Addr(), "recurse": true}, ""),
			route(onLink.Prefix(f), lab.Object{}, "red1"),
			route(behindOnLink.Prefix(f), lab.Object{"next-hop": onLink.Host(f).Addr(), "recurse": true}, ""),
			route(linkLocal.Prefix(f), lab.Object{"next-hop": ceLinkLocal.Addr()}, "red3"),
		)
	}
	for _, s := range []lab.Subnet{recursive, onLink, behindOnLink} {
		c.transfer(t, c.multihop, s)
	}
	c.transfer(t, c.unnumbered, linkLocal)

	// Both CEs have the probe's address, so TCP shows which of them the route leads to.
	distance := c.bgp() + "/global/default-route-distance/config/external-route-distance"
	for _, f := range lab.Families {
		rig.Must(t, c.unnumbered.Up("lo", alone(c.Probe, f)))
		a.near.Set(t, route(c.Probe.Prefix(f), lab.Object{"next-hop": ceLinkLocal.Addr(), "preference": 250}, "red3"))
	}
	for _, step := range []struct {
		command string
		edit    lab.Edit
		origin  string
		leadsTo *lab.Site
	}{
		{"enable", lab.Delete(distance), "STATIC", c.unnumbered},
		{"enable", lab.Update(distance, 20), "BGP", c.multihop},
		{"disable", lab.Update(distance, 20), "STATIC", c.unnumbered},
	} {
		a.near.Set(t, step.edit)
		_, err := c.ask(step.command + ` "probe*"`)
		rig.Must(t, err)
		for _, f := range lab.Families {
			a.near.Await(t, c.entry(c.Probe, f), rig.Want{"origin-protocol": step.origin})
			rig.Eventually(t, func() error {
				return c.far.Transfer(rig.Context(t), step.leadsTo, c.Probe.Host(f).Addr(), 1<<16)
			})
		}
	}
}

func (a attachments) testFixedLabel(t *testing.T) {
	c := a.red
	a.near.Set(t, lab.Update(lab.InstancePath(c.Name)+"/config/vpn-label", fixedLabel))
	route := fmt.Sprintf("%s/protocols/protocol[identifier=BGP][name=BGP]/bgp/rib/vpn-routes/"+
		"route[neighbor=%s][prefix=%s][route-distinguisher=1:%d]/state",
		lab.InstancePath("default"), a.near.Address, c.MultihopLAN.Prefix(lab.IPv4), c.Probe)
	a.far.Await(t, route, rig.Want{"label": fixedLabel})
	c.transfer(t, c.multihop, c.MultihopLAN)
}
