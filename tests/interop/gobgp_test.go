package interop

import (
	"net"
	"net/netip"
	"testing"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/apiutil"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/vishvananda/netlink"

	"vtpe/internal/lab"
	"vtpe/internal/lab/gobgptest"
	"vtpe/tests/internal/rig"
)

// gobgp runs in the test's process, and only its listeners are in a host of the lab.
type gobgp struct{ gobgptest.Server }

func gobgpOn(t *testing.T, on *lab.Host, as uint32, id netip.Addr) gobgp {
	t.Helper()
	return gobgp{gobgptest.Start(t, gobgptest.Config{AS: as, RouterID: id, Namespace: on.Do})}
}

func (g gobgp) addPeer(t *testing.T, address netip.Addr, as uint32, client bool, families ...bgp.RouteFamily) {
	t.Helper()
	n := gobgptest.Neighbor{Address: address, AS: as, ReflectorClient: client, Families: families}
	rig.Must(t, g.AddNeighbor(n))
}

func (g gobgp) announce(
	t *testing.T, nlri bgp.AddrPrefixInterface, nextHop netip.Addr, more ...bgp.PathAttributeInterface,
) {
	t.Helper()
	path, err := apiutil.NewPath(nlri, false, append(more,
		bgp.NewPathAttributeOrigin(bgp.BGP_ORIGIN_ATTR_TYPE_IGP),
		bgp.NewPathAttributeMpReachNLRI(nextHop.String(), []bgp.AddrPrefixInterface{nlri}),
	), time.Now())
	rig.Must(t, err)
	_, err = g.AddPath(rig.Context(t), &api.AddPathRequest{Path: path})
	rig.Must(t, err)
}

// decode returns a path's NLRI, next hop and route targets.
func decode(path *api.Path) (nlri bgp.AddrPrefixInterface, nextHop net.IP, targets string, err error) {
	if nlri, err = apiutil.GetNativeNlri(path); err != nil {
		return nil, nil, "", err
	}
	attributes, err := apiutil.GetNativePathAttributes(path)
	for _, a := range attributes {
		switch a := a.(type) {
		case *bgp.PathAttributeNextHop:
			nextHop = a.Value
		case *bgp.PathAttributeMpReachNLRI:
			nextHop = a.Nexthop
		case *bgp.PathAttributeExtendedCommunities:
			for _, c := range a.Value {
				if _, subtype := c.GetTypes(); subtype == bgp.EC_SUBTYPE_ROUTE_TARGET {
					targets += c.String()
				}
			}
		}
	}
	return nlri, nextHop, targets, err
}

func (g gobgp) vpnRoutes(t *testing.T, from netip.Addr) (map[vpnKey]vpnRoute, error) {
	var paths []*api.Path
	for _, f := range []bgp.RouteFamily{bgp.RF_IPv4_VPN, bgp.RF_IPv6_VPN} {
		family := gobgptest.Family(f)
		request := &api.ListPathRequest{TableType: api.TableType_ADJ_IN, Name: from.String(), Family: family}
		collect := func(d *api.Destination) { paths = append(paths, d.GetPaths()...) }
		if err := g.ListPath(t.Context(), request, collect); err != nil {
			return nil, err
		}
	}
	routes := map[vpnKey]vpnRoute{}
	for _, path := range paths {
		nlri, nextHop, targets, err := decode(path)
		if err != nil {
			return nil, err
		}
		if v6, ok := nlri.(*bgp.LabeledVPNIPv6AddrPrefix); ok {
			nlri = &v6.LabeledVPNIPAddrPrefix
		}
		vpn := nlri.(*bgp.LabeledVPNIPAddrPrefix)
		key := vpnKey{vpn.RD.String(), vpn.IPPrefix()}
		routes[key] = vpnRoute{uint64(vpn.Labels.Labels[0]), nextHop.String(), targets}
	}
	return routes, nil
}

func gobgpReflector(t *testing.T, on *lab.Node, clients ...netip.Addr) vpnTable {
	g := gobgpOn(t, on.Host, lab.AS, on.Address)
	rd, errRD := bgp.ParseRouteDistinguisher(rig.RD(on.Address))
	target, errTarget := bgp.ParseRouteTarget(rig.RedTarget)
	rig.Must(t, errRD, errTarget)
	targets := bgp.NewPathAttributeExtendedCommunities([]bgp.ExtendedCommunityInterface{target})
	label := *bgp.NewMPLSLabelStack(stockLabel)
	g.announce(t, bgp.NewLabeledVPNIPAddrPrefix(24, "198.18.100.0", label, rd), on.Address, targets)
	g.announce(t, bgp.NewLabeledVPNIPv6AddrPrefix(64, "2001:db8:100::", label, rd), on.Address, targets)
	for _, client := range clients {
		g.addPeer(t, client, lab.AS, true, bgp.RF_IPv4_VPN, bgp.RF_IPv6_VPN, bgp.RF_RTC_UC)
	}
	return g.vpnRoutes
}

// gobgpCE stands in for the kernel interface that GoBGP lacks.
func gobgpCE(t *testing.T, c ce) {
	g := gobgpOn(t, c.Site.Host, c.AS, c.V4.Own)
	g.announce(t, bgp.NewIPAddrPrefix(uint8(c.V4.LAN.Bits()), c.V4.LAN.Addr().String()), c.V4.Own)
	g.announce(t, bgp.NewIPv6AddrPrefix(uint8(c.V6.LAN.Bits()), c.V6.LAN.Addr().String()), c.V6.Own)
	best := &api.WatchEventRequest_Table{
		Filters: []*api.WatchEventRequest_Table_Filter{{Type: api.WatchEventRequest_Table_Filter_BEST}},
	}
	rig.Must(t, g.WatchEvent(t.Context(), &api.WatchEventRequest{Table: best}, func(event *api.WatchEventResponse) {
		for _, path := range event.GetTable().GetPaths() {
			nlri, nextHop, _, err := decode(path)
			if err != nil {
				continue // the route stays missing, which fails the test
			}
			change := c.Site.Netlink.RouteReplace
			if path.GetIsWithdraw() {
				change = c.Site.Netlink.RouteDel
			}
			_, prefix, _ := net.ParseCIDR(nlri.String())
			_ = change(&netlink.Route{Dst: prefix, Gw: nextHop, Priority: 2000}) // likewise
		}
	}))
	g.addPeer(t, c.V4.PE, lab.AS, false, bgp.RF_IPv4_UC)
	g.addPeer(t, c.V6.PE, lab.AS, false, bgp.RF_IPv6_UC)
}
