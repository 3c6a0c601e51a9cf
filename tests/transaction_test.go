package tests

import (
	"net/netip"
	"strconv"
	"testing"

	"vtpe/internal/lab"
)

func TestAnInterfaceIsTakenUpWhenItAppears(t *testing.T) {
	const state = "/interfaces/interface[name=red]/state"
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	b.pe.run("ip", "link", "delete", "red")
	n.start()

	for range 2 {
		b.pe.await(state, want{"oper-status": "NOT_PRESENT", "ifindex": nil})
		a.await(b, want{operStatus: "UP"})
		a.awaitNoRoute(b)

		var err error
		b.site, err = b.pe.AddSite("red", b.site.Subnet)
		n.must(err)
		link, err := b.pe.Netlink.LinkByName("red")
		n.must(err)
		b.pe.await(state, want{"oper-status": "UP", "ifindex": link.Attrs().Index})
		connect(a, b)
		a.transfer(b, 1<<20)

		n.must(b.pe.Netlink.LinkDel(link))
	}
}

func TestASetThatTheKernelRefusesIsPutBack(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	blue1, blue2 := blue(a, b)
	green := a.pe.addVRF("green", redTarget)
	a.pe.vrfs = a.pe.vrfs[:2]
	a.pe.run("ip", "link", "set", "green", "mtu", "1200") // too small for IPv6
	n.start()
	checkRed, checkBlue := checkUnchanged(a, b), checkUnchanged(blue1, blue2)
	checkNode, labels := a.pe.unchanged(), a.pe.labelsInUse()

	// One Set deletes a VRF, edits another, and adds a third that cannot be.
	wish := a.pe.config()
	wish.VRFs = []lab.VRF{a.VRF, green.VRF}
	wish.VRFs[0].Static = map[netip.Prefix]string{behind[lab.IPv4].network: "DROP"}
	err := a.pe.daemon.Set(n.ctx(), lab.Replace("/", wish))
	n.must(checkError("an IPv6 address under MTU 1280", err, "green"))
	t.Log(err)

	checkNode()
	checkRed()
	checkBlue()
	a.pe.await("/transport/state", want{"labels-in-use": labels})
	b.awaitTunnels(a)

	a.pe.run("ip", "link", "set", "green", "mtu", "1500")
	a.pe.set(lab.Replace("/", wish))
	b.awaitTunnels(a, green)
}

func TestATableThatTheHostUsesIsRefused(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	a.pe.run("ip", "route", "add", "blackhole", "203.0.113.0/24", "table", "500")
	a.pe.run("ip", "-6", "route", "add", "blackhole", "2001:db8:ffff::/48", "table", "501")
	a.pe.run("ip", "rule", "add", "from", "203.0.113.0/24", "table", "502")
	n.start()
	connect(a, b)
	check, leaf := a.pe.unchanged(), a.path()+"/config/table-id"

	for _, table := range []int{500, 501, 502} {
		text := strconv.Itoa(table)
		n.must(checkError("table "+text, a.pe.daemon.Set(n.ctx(), lab.Update(leaf, table)), text))
	}
	check()

	a.pe.set(lab.Update(leaf, 503))
	a.pe.await(a.path()+"/state", want{"table-id": 503})
	a.awaitRoute(b.site.Subnet.Prefix(lab.IPv6), true)
	connect(a, b)
}
