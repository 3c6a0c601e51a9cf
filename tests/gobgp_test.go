package tests

import (
	"fmt"
	"maps"
	"testing"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/apiutil"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"vtpe/internal/lab"
	"vtpe/internal/lab/gobgptest"
)

var vpnFamilies = []bgp.RouteFamily{bgp.RF_IPv4_VPN, bgp.RF_IPv6_VPN}

// vpnPath returns the route to v's subnet in GoBGP's terms.
func (v *vrf) vpnPath(family lab.Family, label uint32) *api.Path {
	v.net.Helper()
	rd, errRD := bgp.ParseRouteDistinguisher(v.RD)
	target, errTarget := bgp.ParseRouteTarget(v.Export[0])
	v.net.must(errRD, errTarget)
	prefix, stack := v.site.Subnet.Prefix(family), *bgp.NewMPLSLabelStack(label)
	bits := uint8(prefix.Bits())
	address := prefix.Addr().String()
	var nlri bgp.AddrPrefixInterface = bgp.NewLabeledVPNIPAddrPrefix(bits, address, stack, rd)
	if family == lab.IPv6 {
		nlri = bgp.NewLabeledVPNIPv6AddrPrefix(uint8(prefix.Bits()), prefix.Addr().String(), stack, rd)
	}
	path, err := apiutil.NewPath(nlri, false, []bgp.PathAttributeInterface{
		bgp.NewPathAttributeOrigin(bgp.BGP_ORIGIN_ATTR_TYPE_IGP),
		bgp.NewPathAttributeExtendedCommunities([]bgp.ExtendedCommunityInterface{target}),
		bgp.NewPathAttributeMpReachNLRI(v.pe.Address.String(), []bgp.AddrPrefixInterface{nlri}),
	}, time.Now())
	v.net.must(err)
	return path
}

// learned describes each route that GoBGP has from a neighbor.
func (n *network) learned(s gobgptest.Server, from *node) map[string]string {
	n.Helper()
	routes := map[string]string{}
	for _, family := range vpnFamilies {
		var paths []*api.Path
		request := &api.ListPathRequest{
			TableType: api.TableType_ADJ_IN, Name: from.Address.String(), Family: gobgptest.Family(family),
		}
		n.must(s.ListPath(n.ctx(), request, func(d *api.Destination) { paths = append(paths, d.GetPaths()...) }))
		for _, path := range paths {
			nlri, errNLRI := apiutil.GetNativeNlri(path)
			attributes, errAttributes := apiutil.GetNativePathAttributes(path)
			n.must(errNLRI, errAttributes)
			var labels, nextHop, targets any
			switch nlri := nlri.(type) {
			case *bgp.LabeledVPNIPAddrPrefix:
				labels = nlri.Labels.Labels
			case *bgp.LabeledVPNIPv6AddrPrefix:
				labels = nlri.Labels.Labels
			}
			for _, a := range attributes {
				switch a := a.(type) {
				case *bgp.PathAttributeMpReachNLRI:
					nextHop = a.Nexthop
				case *bgp.PathAttributeExtendedCommunities:
					targets = a.Value
				}
			}
			routes[nlri.String()] = fmt.Sprint(labels, " via ", nextHop, " to ", targets)
		}
	}
	return routes
}

func TestAPeerWithoutVTGetsThePlainVPNLabel(t *testing.T) {
	const theirLabel = 4242
	n := newNetwork(t)
	ours, theirs := n.red(lab.Relayed)
	gobgp := gobgptest.Start(t, gobgptest.Config{AS: lab.AS, RouterID: theirs.pe.Address, Namespace: theirs.pe.Do})
	n.must(gobgp.AddNeighbor(gobgptest.Neighbor{Address: ours.pe.Address, AS: lab.AS, Families: vpnFamilies}))
	for _, family := range lab.Families {
		_, err := gobgp.AddPath(n.ctx(), &api.AddPathRequest{Path: theirs.vpnPath(family, theirLabel)})
		n.must(err)
	}
	ours.pe.start()
	ours.pe.apply()

	route := fmt.Sprintf("[%d] via 192.0.2.1 to [65000:1 MPLS in GRE]", ours.vpnLabel())
	wanted := map[string]string{"192.0.2.1:1:198.18.1.0/24": route, "192.0.2.1:1:2001:db8:1::/64": route}
	n.eventually(func() error {
		if got := n.learned(gobgp, ours.pe); !maps.Equal(got, wanted) {
			return fmt.Errorf("GoBGP learned %v, want %v", got, wanted)
		}
		return nil
	})
	ours.pe.await(lab.NeighborPath(theirs.pe.Address)+"/afi-safis", want{
		"afi-safi[afi-safi-name=L3VPN_IPV4_UNICAST]/state/prefixes/received": 1,
		"afi-safi[afi-safi-name=L3VPN_IPV6_UNICAST]/state/prefixes/received": 1,
		"afi-safi[afi-safi-name=VT_IPV4]/state/active":                       false,
	})
	ours.awaitStack(theirs, theirLabel)
	ours.awaitTunnels()

	// GoBGP forwards nothing, so the test answers in its place.
	s, frame := ours.capture(theirs)
	theirs.pe.sendLabeled(ours.pe, 5, backward(frame.Inner), ours.vpnLabel())
	ours.awaitArrivals(s, 5)

	for _, family := range lab.Families {
		n.must(gobgp.DeletePath(n.ctx(), &api.DeletePathRequest{Path: theirs.vpnPath(family, theirLabel)}))
	}
	ours.awaitNoRoute(theirs)
}
