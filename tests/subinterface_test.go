package tests

import (
	"fmt"
	"testing"

	"github.com/vishvananda/netlink"

	"vtpe/internal/lab"
)

// VLANs themselves are tested in tests/guest, whose kernel is sure to have them.

const (
	redPort     = "/interfaces/interface[name=red]"
	redUntagged = redPort + "/subinterfaces/subinterface[index=0]"
)

func (p *node) awaitMTU(name string, mtu int) {
	p.net.Helper()
	p.net.eventually(func() error {
		l, err := p.Netlink.LinkByName(name)
		if err == nil && l.Attrs().MTU != mtu {
			err = fmt.Errorf("%s has MTU %d, want %d", name, l.Attrs().MTU, mtu)
		}
		return err
	})
}

func TestTheSettingsOfAnInterface(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	n.start()
	connect(a, b)
	checkDisabledUntagged(a, b)
	checkVLANSupport(a, b)
	checkConfiguredMTU(a, b)
}

func checkDisabledUntagged(a, b *vrf) {
	a.pe.set(lab.Update(redUntagged+"/config/enabled", false))
	a.pe.await(redPort, want{operStatus: "UP", "subinterfaces/subinterface[index=0]/" + operStatus: "DOWN"})
	b.awaitRoute(a.site.Subnet.Prefix(lab.IPv4), false)
	port, err := a.pe.Netlink.LinkByName("red")
	a.net.must(err)
	link, err := a.site.Netlink.LinkByName(lab.SiteInterface)
	a.net.must(err)
	a.net.must(a.site.Netlink.NeighSet(&netlink.Neigh{
		LinkIndex: link.Attrs().Index, State: netlink.NUD_PERMANENT,
		IP: a.site.Subnet.Gateway(lab.IPv4).Addr().AsSlice(), HardwareAddr: port.Attrs().HardwareAddr,
	}))
	s := a.stream(b.site.Addr(lab.IPv4), lab.Shape{})
	a.pe.drops("no-route", 50, func() { a.net.must(s.Send(50)) })

	a.pe.set(lab.Delete(redUntagged + "/config/enabled"))
	connect(a, b)
	b.awaitArrivals(s, 0)
}

// checkVLANSupport wants a VLAN to work, or else to be a host problem that spares the untagged customer.
func checkVLANSupport(a, b *vrf) {
	const tagged = redPort + "/subinterfaces/subinterface[index=7]"
	member := a.path() + "/interfaces/interface[id=tagged]"
	_, lacking := a.site.Run("ip", "link", "add", "link", lab.SiteInterface, "type", "vlan", "id", "70")
	a.pe.set(lab.Update(tagged+"/vlan/match/single-tagged/config/vlan-id", 70),
		lab.Update(member+"/config", lab.Object{"interface": "red", "subinterface": 7}))
	if lacking == nil {
		a.pe.await(tagged, want{operStatus: "UP"})
	} else {
		a.pe.stop()
		a.pe.start()
		a.pe.await(tagged, want{operStatus: "NOT_PRESENT", "state/name": "red.7"})
		a.pe.await("/system/host-problems/problem[kind=vlan-unsupported][subject=red]/state",
			want{"cause": "the kernel has no 802.1Q", "cuts-off": true, "vrfs": []any{"red"}})
	}
	a.pe.shell().Prints("show vrfs", `red .* red, ?red\.7.*`)
	connect(a, b)
	a.pe.set(lab.Delete(member), lab.Delete(tagged))
}

func checkConfiguredMTU(a, b *vrf) {
	const leaf = redPort + "/config/mtu"
	a.pe.await(redPort, want{"state/mtu": siteMTU})
	a.pe.set(lab.Update(leaf, 1314))
	a.pe.awaitMTU("red", 1300)
	a.pe.await(redPort, want{"state/mtu": 1314, "subinterfaces/subinterface[index=0]/ipv4/state/mtu": 1300})
	for _, family := range lab.Families {
		if got := b.probe(a, family, 1301, 0); got.MTU != 1300 {
			a.net.Errorf("the refusal of a longer %s packet is %+v", family, got)
		}
	}

	a.pe.run("ip", "link", "set", "red", "mtu", "1000") // which takes its IPv6 addresses too
	a.pe.awaitMTU("red", 1300)
	connect(a, b)
	a.pe.set(lab.Delete(leaf))
	a.pe.awaitMTU("red", siteMTU)

	a.pe.set(lab.Update(leaf, 9014))
	a.pe.kill()
	a.pe.start()
	a.pe.awaitMTU("red", 9000)
	a.pe.stop()
	a.net.must(a.pe.Cleanup())
	a.pe.awaitMTU("red", siteMTU)
}
