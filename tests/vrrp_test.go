package tests

import (
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// The virtual router of subnet 1.
const (
	virtualIPv4      = "198.18.1.254"
	virtualIPv6      = "2001:db8:1::254"
	virtualLinkLocal = "fe80::254"
	virtualMAC       = "00:00:5e:00:01:07"
)

// keepalivedRouters takes the port, the priority, and any more settings.
const keepalivedRouters = `
vrrp_instance %[1]s4 {
	interface %[1]s
	version 3
	virtual_router_id 7
	priority %[2]d
	advert_int 0.2
	%[3]s
	virtual_ipaddress {
		198.18.1.254/24
	}
}
vrrp_instance %[1]s6 {
	interface %[1]s
	version 3
	virtual_router_id 7
	priority %[2]d
	advert_int 0.2
	%[3]s
	virtual_ipaddress {
		fe80::254/64
		2001:db8:1::254/64
	}
}
`

// keepalived runs red's virtual routers on their port, and blue's with virtual MAC addresses.
func (p *node) keepalived(priority int) *program {
	n := p.net
	n.Helper()
	text := fmt.Sprintf(keepalivedRouters, "red", priority, "") +
		fmt.Sprintf(keepalivedRouters, "blue", priority, "use_vmac")
	config := rig.WriteFile(n, "keepalived.conf", text)
	in := func(name string) string { return filepath.Join(filepath.Dir(config), name) }
	return n.spawn(p.Host, "keepalived",
		"--dont-fork", "--log-console", "--no-syslog", "--vrrp", "-f", config, "-p", in("pid"), "-r", in("vrrp"))
}

// lan gives a customer subnet 1 on two PEs, and a site at the second.
func (n *network) lan(name, target string, pe1, pe2 *node) (at1, at2, remote *vrf) {
	n.Helper()
	site, err := n.lab.AddLAN(name, 1, pe1.Node, pe2.Node)
	n.must(err)
	at2 = pe2.addVRF(name+"2", target)
	remote = &vrf{VRF: at2.VRF, pe: pe2, net: n, site: at2.site}
	at2.Name, at2.site = name, site
	at2.Interfaces = append(at2.Interfaces, lab.Interface{Name: name, Subnet: 1})

	at1 = &vrf{VRF: at2.VRF, pe: pe1, net: n, site: site}
	at1.RD, at1.Interfaces = fmt.Sprintf("%s:%d", pe1.Address, len(pe1.vrfs)+1), at2.Interfaces[1:]
	pe1.vrfs = append(pe1.vrfs, at1)
	return at1, at2, remote
}

// renumber gives the VRF's port another address of each family in subnet 1.
func (v *vrf) renumber(host int) (edits []lab.Edit) {
	for family, prefix := range map[string]string{"ipv4": "198.18.1.%d/24", "ipv6": "2001:db8:1::%d/64"} {
		p := netip.MustParsePrefix(fmt.Sprintf(prefix, host))
		at := fmt.Sprintf("/interfaces/interface[name=%s]/subinterfaces/subinterface[index=0]/%s", v.Name, family)
		address := lab.Object{"ip": p.Addr(), "config": lab.Object{"prefix-length": p.Bits()}}
		edits = append(edits, lab.Replace(at+"/addresses", lab.Object{"address": []lab.Object{address}}))
	}
	return edits
}

// awaitMaster waits until the node has the virtual addresses of red and blue, in their VRFs alone, or has none.
func (p *node) awaitMaster(master bool) {
	n := p.net
	n.Helper()
	for _, name := range []string{"red", "blue"} {
		table := fmt.Sprint("route show table ", p.number(lab.InstancePath(name)+"/state", "table-id"))
		n.awaitIP(p.Host, "-4 "+table, "local "+virtualIPv4, master)
		n.awaitIP(p.Host, "-6 "+table, "local "+virtualIPv6, master)
	}
	n.awaitIP(p.Host, "-4 route show table local", "198.18.1.", false)
	n.awaitIP(p.Host, "-4 route show table main", "198.18.1.", false)
	n.awaitIP(p.Host, "-6 route show table main", "2001:db8:1:", false)
}

func (n *network) ping(from *lab.Site, addresses ...string) {
	n.Helper()
	for _, to := range addresses {
		n.eventually(func() error {
			_, err := from.Run("busybox", "ping", "-c", "1", "-W", "1", to)
			return err
		})
	}
}

func TestASiteOutlivesItsVRRPMaster(t *testing.T) {
	n := newNetwork(t)
	pe1, pe2 := n.twoPEs(lab.Relayed)
	red1, red2, redRemote := n.lan("red", redTarget, pe1, pe2)
	blue1, blue2, blueRemote := n.lan("blue", blueTarget, pe1, pe2)
	green1, green2 := pe1.addVRF("green", "65000:3"), pe2.addVRF("green", "65000:3")
	pe1.start()
	pe1.apply()
	pe2.start()
	pe2.set(append(append([]lab.Edit{lab.Replace("/", pe2.config())}, red2.renumber(3)...), blue2.renumber(3)...)...)
	connect(green1, green2)
	pe1.routeAllToCore()
	remotes := map[*vrf]*vrf{red1: redRemote, blue1: blueRemote}
	for v := range remotes {
		n.ip(v.site.Host, "-4 route replace default via %s", virtualIPv4)
		n.ip(v.site.Host, "-6 route replace default via %s dev eth0", virtualLinkLocal)
	}

	// While its ports are closed, the backup does not hear the master.
	pe1.set(red1.open("VRRP"), blue1.open("VRRP"))
	master := pe1.keepalived(200)
	pe1.awaitMaster(true)
	backup := pe2.keepalived(100)
	backup.await("Entering MASTER STATE", 4)
	pe2.await(stackedProblem("vrrp.7"), want{"vrfs": []any{"blue"}})
	pe2.set(red2.open("VRRP"), blue2.open("VRRP"))
	backup.await("Master received advert", 4)
	pe2.awaitMaster(false)
	pe2.await(stackedProblem("vrrp.7"), want{"cause": nil})

	for v, remote := range remotes {
		n.ip(v.site.Host, "neighbor flush dev eth0")
		n.ping(v.site, virtualIPv4, virtualIPv6, virtualLinkLocal+"%eth0", "198.18.1.1", "2001:db8:1::1")
		v.reach(remote)
		v.transfer(remote, 256<<10)
	}
	n.awaitIP(blue1.site.Host, "neighbor show "+virtualIPv4, virtualMAC, true)
	n.awaitIP(blue1.site.Host, "neighbor show "+virtualLinkLocal, "00:00:5e:00:02:07", true)
	n.awaitIP(blue1.site.Host, "neighbor show 198.18.1.1", "00:00:5e", false)
	green1.checkVirtualAddressesAreFree(green2)

	// The next daemon finds the virtual routers as they are.
	for v, remote := range remotes {
		v.transferring(remote)
	}
	pe1.kill()
	pe1.restart()
	pe1.awaitMaster(true)
	n.eventually(func() error {
		if problems := pe1.read("/system/host-problems"); len(problems) > 0 {
			return fmt.Errorf("the master has host problems: %v", problems)
		}
		return nil
	})

	n.must(master.Signal(syscall.SIGTERM))
	pe1.awaitMaster(false)
	pe2.awaitMaster(true)
	for v, remote := range remotes {
		n.ip(pe1.Host, "link set %s down", v.Name)
		n.ping(v.site, virtualIPv4, virtualIPv6)
		v.transfer(remote, 256<<10)
	}
	n.stopTraffic()

	green1.checkStackedInterfaces(green2)
	pe1.checkNothingStrayed()
}

// checkVirtualAddressesAreFree has a third customer on the master's PE use those addresses for a host.
func (v *vrf) checkVirtualAddressesAreFree(far *vrf) {
	n := v.net
	n.Helper()
	for _, text := range []string{virtualIPv4, virtualIPv6} {
		address := netip.MustParseAddr(text)
		family := map[bool]string{true: "ipv4", false: "ipv6"}[address.Is4()]
		n.must(v.site.Sysctl("net/"+family+"/neigh/eth0/retrans_time_ms", "100"))
		n.must(v.stream(address, lab.Shape{}).Send(1))
		n.awaitIP(v.site.Host, "neighbor show "+text, "FAILED", true)

		n.must(v.site.Up(lab.SiteInterface, hostPrefix(address)))
		n.must(far.site.Transfer(n.ctx(), v.site, address, 64<<10))
		n.ip(v.site.Host, "address delete %s dev eth0", hostPrefix(address))
	}
}

// checkStackedInterfaces has the site send to macvlans on its port, which is closed.
func (v *vrf) checkStackedInterfaces(far *vrf) {
	n, pe := v.net, v.pe
	n.Helper()
	sendTo := func(mac string) {
		for _, family := range lab.Families {
			gateway := v.site.Subnet.Gateway(family).Addr()
			n.ip(v.site.Host, "neighbor replace %s lladdr %s dev eth0", gateway, mac)
			n.must(v.stream(far.site.Addr(family), lab.Shape{}).Send(10))
			n.ip(v.site.Host, "neighbor delete %s dev eth0", gateway)
		}
	}
	add := func(name, mac string) {
		n.ip(pe.Host, "link add %s link %s address %s type macvlan", name, v.Name, mac)
		n.must(pe.Sysctl("net/ipv4/conf/"+name+"/rp_filter", "0"), pe.Up(name))
	}

	// A virtual router's address is closed even before the daemon knows of the interface.
	n.must(pe.Sysctl("net/ipv4/conf/all/rp_filter", "0"))
	v.refuses(20, func() {
		n.must(pe.daemon.Pause())
		add("virtual", virtualMAC)
		sendTo(virtualMAC)
		n.must(pe.daemon.Resume())
	})

	const otherMAC = "02:00:00:00:00:07"
	add("other", otherMAC)
	pe.await(stackedProblem("other"), want{"vrfs": []any{v.Name}})
	n.eventually(func() error { return pe.Do(func() error { return hasGuard("other") }) })
	sendTo(otherMAC)
	v.deliver(far, lab.IPv4, 1, lab.Shape{}) // what is sent last arrives last

	// In another namespace, as in a container, it is just one more host of the LAN.
	container := netip.MustParsePrefix("198.18.1.9/24")
	n.ip(pe.Host, "link set other netns %s", far.site.Path())
	n.must(far.site.Up("other", container))
	pe.await(stackedProblem("other"), want{"cause": nil})
	n.must(v.site.Transfer(n.ctx(), far.site, container.Addr(), 64<<10))
}

// hasGuard wants a program at the ingress of an interface.
func hasGuard(name string) error {
	iface, err := net.InterfaceByName(name)
	if err != nil {
		return err
	}
	found, err := link.QueryPrograms(link.QueryOptions{Target: iface.Index, Attach: ebpf.AttachTCXIngress})
	if err == nil && len(found.Programs) == 0 {
		return fmt.Errorf("%s has no tcx program", name)
	}
	return err
}
