package interop

import (
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// The network of this file:
//
//	       ┌─ eth0 ─ pe1 ─┐
//	FRR ───┤              ├─ pe3 ─ BIRD
//	       └─ eth1 ─ pe2 ─┘
//
// FRR's site prefers pe1, and knows the provider as AS 100. Only its routes that have a large community
// get the target that pe3 imports. BIRD's site is sent only a default route, and lies within an aggregate.
const (
	dualHomedLAN   = lab.Subnet(51)
	singleHomedLAN = lab.Subnet(53)
	sharedTarget   = "65000:7"
	drainMessage   = "new disks, back at 12:00"
)

var aggregates = []netip.Prefix{netip.MustParsePrefix("198.18.52.0/23"), netip.MustParsePrefix("2001:db8:52::/47")}

const policies = `{
  "defined-sets": {"bgp-defined-sets": {
    "large-community-sets": {"large-community-set": [
      {"large-community-set-name": "shared", "config": {"large-community-member": ["64513:1:.*"]}}]},
    "ext-community-sets": {"ext-community-set": [
      {"ext-community-set-name": "red", "config": {"ext-community-member": ["route-target:65000:1"]}}]}}},
  "policy-definitions": {"policy-definition": [
    {"name": "is-shared", "statements": {"statement": [
      {"name": "1", "actions": {"config": {"policy-result": "ACCEPT_ROUTE"}}, "conditions": {"bgp-conditions": {
        "match-large-community-set": {"config": {"large-community-set": "shared"}}}}},
      {"name": "2", "actions": {"config": {"policy-result": "REJECT_ROUTE"}}}]}},
    {"name": "share", "statements": {"statement": [
      {"name": "1", "conditions": {"config": {"call-policy": "is-shared"}}, "actions": {"bgp-actions": {
        "set-ext-community": {"config": {"options": "REPLACE"},
          "inline": {"config": {"communities": ["route-target:65000:7"]}}}}}}]}},
    {"name": "mark", "statements": {"statement": [
      {"name": "1", "conditions": {"bgp-conditions": {
         "match-ext-community-set": {"config": {"ext-community-set": "red"}}}},
       "actions": {"bgp-actions": {"set-large-community": {"config": {"options": "ADD"},
         "inline": {"config": {"communities": ["4200000000:2:3"]}}}}}}]}},
    {"name": "primary", "statements": {"statement": [
      {"name": "1", "actions": {"bgp-actions": {"config": {"set-local-pref": 200}}}}]}},
    {"name": "standby", "statements": {"statement": [
      {"name": "1", "actions": {"bgp-actions": {"config": {"set-med": 50}}}}]}},
    {"name": "to-peer", "statements": {"statement": [
      {"name": "1", "actions": {"bgp-actions": {"config": {"set-next-hop": "PEER_ADDRESS"}}}}]}}
  ]}}`

const dualHomedFRRConfig = `
route-map shared permit 1
 set large-community 64513:1:1
router bgp 64513
 bgp router-id 198.18.1.2
 no bgp default ipv4-unicast
 no bgp ebgp-requires-policy
 no bgp network import-check
{{- range .}}
 neighbor {{.PE}} remote-as 100
 neighbor {{.PE}} timers connect 1
 address-family {{.Name}} unicast
  neighbor {{.PE}} activate
  network {{.LAN}} route-map shared
  network {{if .PE.Is4}}0.0.0.0/0{{else}}::/0{{end}} route-map shared
 exit-address-family
{{- end}}
`

func sessionsOf(link, lan lab.Subnet) (v4, v6 session) {
	of := func(name string, f lab.Family) session {
		return session{name, link.Host(f).Addr(), link.Gateway(f).Addr(), lan.Prefix(f)}
	}
	return of("ipv4", lab.IPv4), of("ipv6", lab.IPv6)
}

func hostsOf(s lab.Subnet) []netip.Addr {
	return []netip.Addr{s.Host(lab.IPv4).Addr(), s.Host(lab.IPv6).Addr()}
}

// addSiteWithLAN adds a site that has the host addresses of a LAN, and no default route.
func addSiteWithLAN(t *testing.T, n *lab.Node, lan lab.Subnet) *lab.Site {
	site, err := n.AddSite(rig.Red, lab.Subnet(n.Number()))
	rig.Must(t, err)
	for _, address := range hostsOf(lan) {
		all := &net.IPNet{IP: make(net.IP, address.BitLen()/8), Mask: net.CIDRMask(0, address.BitLen())}
		rig.Must(t,
			site.Netlink.RouteDel(&netlink.Route{Dst: all}),
			site.Up("lo", netip.PrefixFrom(address, address.BitLen())),
		)
	}
	return site
}

// policyConfig returns the configuration of PE n.
func policyConfig(n uint8) lab.Config {
	c := rig.Config(lab.Address(n), rig.Red)
	c.Policy = rig.Object(policies)
	for other := uint8(1); other <= 3; other++ {
		if other != n {
			c.Neighbors = append(c.Neighbors, lab.Neighbor{Address: lab.Address(other)})
		}
	}
	v := &c.VRFs[0]
	v.VT = lab.Object{"wait-for-label": true}
	v.Policies = lab.Object{"default-export-policy": "ACCEPT_ROUTE", "export-policy": []string{"share"}}
	v.Import = []string{rig.RedTarget, sharedTarget}
	config := lab.Object{"peer-as": 64513, "local-as": 100, "remove-private-as": "PRIVATE_AS_REMOVE_ALL"}
	applied := lab.Object{"default-import-policy": "ACCEPT_ROUTE", "default-export-policy": "ACCEPT_ROUTE"}
	switch n {
	case 1:
		applied["import-policy"] = []string{"primary"}
	case 2:
		applied["export-policy"] = []string{"standby"}
	case 3:
		v.Import, v.Aggregates, v.Policies["export-policy"] = []string{sharedTarget}, aggregates, []string{"mark"}
		config = lab.Object{"peer-as": 64515}
		applied["import-policy"], applied["default-export-policy"] = []string{"to-peer"}, "REJECT_ROUTE"
	}
	for i, family := range []string{"ipv4", "ipv6"} {
		name := strings.ToUpper(family) + "_UNICAST"
		neighbor := rig.Neighbor(hostsOf(lab.Subnet(n))[i], 0)
		neighbor["config"], neighbor["apply-policy"] = config, lab.Object{"config": applied}
		neighbor["afi-safis"] = lab.Object{"afi-safi": []lab.Object{{
			"afi-safi-name": name, "config": lab.Object{"enabled": true},
			family + "-unicast": lab.Object{"config": lab.Object{"send-default-route": n == 3}},
		}}}
		v.Customers = append(v.Customers, neighbor)
	}
	return c
}

type dualHoming struct {
	nodes        [3]*lab.Node
	pe1          rig.Router
	pe2, pe3     rig.Router
	daemon       *lab.Daemon // pe1's
	dual, single *lab.Site
	askFRR       func(command string, reply any) error
	askBIRD      func(command string) (string, error)
}

// startDualHoming starts pe1 drained, by its file.
func startDualHoming(t *testing.T) *dualHoming {
	l, d := rig.NewLab(t, vtpe), new(dualHoming)
	for i := range d.nodes {
		d.nodes[i] = rig.AddNode(t, l, uint8(i+1), lab.Veth)
	}
	d.dual, d.single = addSiteWithLAN(t, d.nodes[0], dualHomedLAN), addSiteWithLAN(t, d.nodes[2], singleHomedLAN)
	const second = lab.Subnet(2)
	link := netlink.NewVeth(netlink.LinkAttrs{Name: "eth1", MTU: 1500, TxQLen: -1})
	link.PeerName, link.PeerNamespace = rig.Red, netlink.NsFd(openNamespace(t, d.nodes[1].Host))
	rig.Must(t,
		d.dual.Netlink.LinkAdd(link),
		d.dual.Up("eth1", second.Host(lab.IPv4), second.Host(lab.IPv6)),
		d.dual.Sysctl("net/ipv4/conf/all/rp_filter", "0"),
		d.dual.Sysctl("net/ipv4/conf/eth0/rp_filter", "0"),
		d.dual.Sysctl("net/ipv4/conf/eth1/rp_filter", "0"),
		// FRR replaces an IPv6 route by deleting it first. This one serves in between.
		d.dual.Route(netip.MustParsePrefix("2001:db8::/32"), second.Gateway(lab.IPv6).Addr(), netip.Addr{}),
	)

	drained := policyConfig(1)
	drained.Drain = lab.Object{"enabled": true, "message": drainMessage}
	text, err := json.Marshal(drained)
	rig.Must(t, err)
	d.daemon, err = d.nodes[0].Start(rig.Context(t), "--config", rig.WriteFile(t, "pe1.json", string(text)))
	rig.Must(t, err)
	t.Cleanup(func() { rig.Finish(t, d.nodes[0], d.daemon) })
	d.pe1 = rig.Router{Address: lab.Address(1), Client: d.daemon.Client}
	d.pe2, d.pe3 = rig.Start(t, d.nodes[1], policyConfig(2)), rig.Start(t, d.nodes[2], policyConfig(3))

	first4, first6 := sessionsOf(1, dualHomedLAN)
	second4, second6 := sessionsOf(second, dualHomedLAN)
	sessions := []session{first4, first6, second4, second6}
	d.askFRR = startFRR(t, d.dual.Host, "bgpd", expand(t, dualHomedFRRConfig, sessions))
	c := ce{Site: d.single, AS: 64515}
	c.V4, c.V6 = sessionsOf(3, singleHomedLAN)
	const from, unusable = "ipv4 { import all;", "ipv4 { next hop address 203.0.113.9; import all;"
	d.askBIRD = startBIRD(t, d.single.Host, strings.Replace(expand(t, birdCEConfig, c), from, unusable, 1))
	return d
}

func openNamespace(t *testing.T, h *lab.Host) int {
	f, err := os.Open(h.Path())
	rig.Must(t, err)
	t.Cleanup(func() { f.Close() })
	return int(f.Fd())
}

// awaitFRRPaths waits until FRR has so many paths to a prefix, each with these attributes.
func (d *dualHoming) awaitFRRPaths(t *testing.T, prefix netip.Prefix, count int, aggregator uint32) {
	t.Helper()
	family := "ipv6"
	if prefix.Addr().Is4() {
		family = "ipv4"
	}
	rig.Eventually(t, func() error {
		var route struct {
			Paths []struct {
				ASPath, LargeCommunity struct{ String string }
				AggregatorAS           uint32
				AtomicAggregate        bool
			}
		}
		err := d.askFRR(fmt.Sprintf("show bgp %s unicast %v", family, prefix), &route)
		good := len(route.Paths) == count
		for _, p := range route.Paths {
			good = good && p.ASPath.String == "100" && p.LargeCommunity.String == "4200000000:2:3" &&
				p.AggregatorAS == aggregator && p.AtomicAggregate == (aggregator != 0)
		}
		if err == nil && !good {
			err = fmt.Errorf("FRR's paths to %v are %+v", prefix, route.Paths)
		}
		return err
	})
}

// awaitTrafficOn waits until one link of the dual-homed site carries all of a steady traffic, both ways.
func (d *dualHoming) awaitTrafficOn(t *testing.T, busy, idle string) {
	t.Helper()
	const plenty, keepalives = 200, 10
	read := func(name string) *netlink.LinkStatistics {
		link, err := d.dual.Netlink.LinkByName(name)
		rig.Must(t, err)
		return link.Attrs().Statistics
	}
	idleFrom, busyFrom := read(idle), read(busy)
	rig.Eventually(t, func() error {
		busyNow, idleNow := read(busy), read(idle)
		if n := idleNow.RxPackets + idleNow.TxPackets - idleFrom.RxPackets - idleFrom.TxPackets; n > keepalives {
			idleFrom, busyFrom = read(idle), read(busy)
			return fmt.Errorf("%s has carried %d packets", idle, n)
		}
		if n := min(busyNow.RxPackets-busyFrom.RxPackets, busyNow.TxPackets-busyFrom.TxPackets); n < plenty {
			return fmt.Errorf("%s has carried only %d packets one way", busy, n)
		}
		return nil
	})
}

func TestPoliciesAggregatesAndADrainWithStockCEs(t *testing.T) {
	t.Parallel()
	d := startDualHoming(t)
	d.checkRoutes(t)
	d.checkTheUncoveredPartIsDiscarded(t)
	d.checkADrainLosesNothing(t)

	d.pe2.Set(t,
		lab.Update(redNeighbor(hostsOf(2)[0])+"/timers/config/restart-time", 0),
		lab.Update(redNeighbor(hostsOf(2)[0])+"/afi-safis/afi-safi[afi-safi-name=IPV4_UNICAST]"+
			"/ipv4-unicast/prefix-limit/config/max-prefixes", 1))
	d.pe2.Await(t, redNeighbor(hostsOf(2)[0]), rig.Want{"state/session-state": "IDLE", "timers/state/restart-time": 0})

	d.pe3.Set(t, lab.Replace(drain, lab.Object{"enabled": true, "message": drainMessage}), disableBGP(rig.Red))
	d.awaitFRRPaths(t, aggregates[1], 0, 0)
	rig.Eventually(t, func() error {
		text, err := d.askBIRD("show protocols all")
		if err == nil && !strings.Contains(text, drainMessage) {
			err = fmt.Errorf("BIRD lacks the message:\n%s", text)
		}
		return err
	})
}

const drain = lab.BGPPath + "/global/graceful-shutdown/config"

func disableBGP(instance string) lab.Edit {
	return lab.Update(lab.InstancePath(instance)+"/protocols/protocol[identifier=BGP][name=BGP]/config/enabled", false)
}

func (d *dualHoming) checkRoutes(t *testing.T) {
	for i, f := range lab.Families {
		d.awaitFRRPaths(t, singleHomedLAN.Prefix(f), 2, 0)
		d.awaitFRRPaths(t, aggregates[i], 2, lab.AS)
		awaitRoute(t, d.dual.Host, singleHomedLAN.Prefix(f), true)
		rig.Must(t, d.dual.Reach(rig.Context(t), d.single, singleHomedLAN.Host(f).Addr()))
		rig.Must(t, d.single.Reach(rig.Context(t), d.dual, dualHomedLAN.Host(f).Addr()))
		rig.Must(t, d.single.Transfer(rig.Context(t), d.dual, dualHomedLAN.Host(f).Addr(), 256<<10))
		awaitRoute(t, d.single.Host, dualHomedLAN.Prefix(f), false)
	}
	// The target that only a policy adds makes the tunnels carry traffic towards the site too.
	for _, n := range d.nodes[:2] {
		tunnel := lab.TunnelPath(rig.Red, n.Address, rig.RD(n.Address))
		d.pe3.Await(t, tunnel, rig.Want{"state/traffic-direction": "BOTH"})
	}
}

// Without the aggregate's discard route, pe3 would send these packets back by FRR's default route.
func (d *dualHoming) checkTheUncoveredPartIsDiscarded(t *testing.T) {
	const sent, drops = 20, "forwarding/state/drops/no-route"
	for i, to := range hostsOf(52) {
		awaitRoute(t, d.dual.Host, aggregates[i], true)
		before := d.pe3.Number(t, lab.InstancePath(rig.Red), drops)
		stream, err := d.dual.Stream(to, lab.Shape{})
		rig.Must(t, err)
		rig.Must(t, stream.Send(sent))
		d.pe3.Await(t, lab.InstancePath(rig.Red), rig.Want{drops: rig.AtLeast(before + sent)})
	}
}

func (d *dualHoming) checkADrainLosesNothing(t *testing.T) {
	for _, f := range lab.Families {
		d.pe1.Await(t, lab.InstancePath(rig.Red)+"/afts", rig.Want{fmt.Sprintf(
			"ipv%d-unicast/ipv%[1]d-entry[prefix=%v]/state/origin-protocol", f, dualHomedLAN.Prefix(f)): "BGP"})
	}
	check := steady(t, d.single, hostsOf(singleHomedLAN), d.dual, hostsOf(dualHomedLAN))
	d.awaitTrafficOn(t, "eth1", "eth0")
	d.pe1.Set(t, lab.Update(drain+"/enabled", false))
	d.awaitTrafficOn(t, "eth0", "eth1")
	d.pe1.Set(t, lab.Update(drain+"/enabled", true))
	d.awaitTrafficOn(t, "eth1", "eth0")

	d.pe1.Set(t, disableBGP("default"), disableBGP(rig.Red))
	rig.Must(t, d.daemon.Stop(rig.Context(t)))
	d.daemon = nil
	rig.Must(t, d.nodes[0].Cleanup())
	d.awaitTrafficOn(t, "eth1", "eth0")
	check()
}
