package interop

import (
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// A ce is a site that speaks BGP, with a LAN behind it and no default route.
type ce struct {
	Site     *lab.Site
	AS       uint32
	Password string
	V4, V6   session
}

// A session is a CE's, for one family.
type session struct {
	Name    string // of the family
	Own, PE netip.Addr
	LAN     netip.Prefix
}

func (c ce) Sessions() []session { return []session{c.V4, c.V6} }

// newCE makes a CE of a PE's site.
func newCE(t *testing.T, pe rig.PE, password string) ce {
	t.Helper()
	site := pe.Site
	lan := site.Subnet + 50
	of := func(name string, f lab.Family, anywhere string) session {
		_, all, _ := net.ParseCIDR(anywhere)
		address := lan.Host(f).Addr()
		rig.Must(t,
			site.Netlink.RouteDel(&netlink.Route{Dst: all}),
			site.Up("lo", netip.PrefixFrom(address, address.BitLen())),
		)
		return session{name, site.Addr(f), site.Subnet.Gateway(f).Addr(), lan.Prefix(f)}
	}
	c := ce{
		site, 64512 + uint32(site.Subnet), password,
		of("ipv4", lab.IPv4, "0.0.0.0/0"), of("ipv6", lab.IPv6, "::/0"),
	}

	neighbors := []lab.Object{
		rig.Neighbor(c.V4.Own, c.AS, "IPV4_UNICAST"),
		rig.Neighbor(c.V6.Own, c.AS, "IPV6_UNICAST"),
	}
	if password != "" {
		for _, n := range neighbors {
			n["config"] = lab.Object{"peer-as": c.AS, "auth-password": password}
		}
	}
	pe.Set(t, lab.Replace(redBGP+"/neighbors", lab.Object{"neighbor": neighbors}))
	return c
}

var redBGP = lab.InstancePath(rig.Red) + "/protocols/protocol[identifier=BGP][name=BGP]/bgp"

func redNeighbor(address netip.Addr) string {
	return fmt.Sprintf("%s/neighbors/neighbor[neighbor-address=%s]", redBGP, address)
}

func TestStockCE(t *testing.T) {
	forEachStock(t, func(t *testing.T, s stock) {
		l := rig.NewLab(t, vtpe)
		pe1, pe2 := rig.StartPE(t, rig.AddNode(t, l, 1, lab.Veth)), rig.StartPE(t, rig.AddNode(t, l, 2, lab.Veth))
		pe1.Peer(t, pe2.Address, rig.VPNv4, rig.VPNv6, rig.VT)
		pe2.Peer(t, pe1.Address, rig.VPNv4, rig.VPNv6, rig.VT)
		ce1, ce2 := newCE(t, pe1, s.password), newCE(t, pe2, "")
		s.ce(t, ce1)
		birdCE(t, ce2)

		for i, one := range ce1.Sessions() {
			two := ce2.Sessions()[i]
			awaitRoute(t, ce1.Site.Host, two.LAN, true)
			awaitRoute(t, ce2.Site.Host, one.LAN, true)
			rig.TransferBetween(t, ce1.Site, one.LAN.Addr().Next().Next(), ce2.Site, two.LAN.Addr().Next().Next())
		}
		for i, one := range ce1.Sessions() {
			pe1.CheckFirstSession(t, redNeighbor(one.Own))
			pe1.Set(t, lab.Update(redNeighbor(one.Own)+"/config/enabled", false))
			awaitRoute(t, ce2.Site.Host, one.LAN, false)
			awaitRoute(t, ce1.Site.Host, ce2.Sessions()[i].LAN, false)
		}
	})
}
