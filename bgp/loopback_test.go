package bgp_test

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/apiutil"
	gobgp "github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"go.uber.org/goleak"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
	"vtpe/internal/lab/gobgptest"
)

// These tests use the host's TCP, on loopback addresses.

func loopback(n byte) netip.Addr { return netip.AddrFrom4([4]byte{127, 0, 179, n}) }

func listenOn(t testing.TB, addr netip.Addr) (net.Listener, uint16) {
	l, err := net.Listen("tcp", netip.AddrPortFrom(addr, 0).String())
	if err != nil {
		t.Fatal(err)
	}
	return l, l.Addr().(*net.TCPAddr).AddrPort().Port()
}

func freePort(t testing.TB, addr netip.Addr) uint16 {
	l, port := listenOn(t, addr)
	l.Close()
	return port
}

// loopbackRouter returns router n, to listen on loopback address n.
func loopbackRouter(t *testing.T, n byte) *bt.Router {
	r := bt.NewRouter(t, int(n), nil)
	r.Config.ListenAddresses, r.Config.ListenPort = []netip.Addr{loopback(n)}, freePort(t, loopback(n))
	return r
}

func loopbackNeighbor(local, remote byte, port uint16) bgp.Neighbor {
	n := bt.Neighbor(0)
	n.LocalAddress, n.Address, n.Port = loopback(local), loopback(remote), port
	return n
}

func eventually(t *testing.T, get func() []string, want ...string) {
	t.Helper()
	for end := time.Now().Add(time.Minute); !slices.Equal(get(), want); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("got %q, want %q", get(), want)
		}
	}
}

func TestTwoSpeakersOverTCP(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	a, b := loopbackRouter(t, 1), loopbackRouter(t, 2)
	defer a.Close()
	a.Config.Neighbors = []bgp.Neighbor{loopbackNeighbor(1, 2, b.Config.ListenPort)}
	b.Config.Neighbors = []bgp.Neighbor{loopbackNeighbor(2, 1, a.Config.ListenPort)}
	for _, r := range []*bt.Router{a, b} {
		r.VRFs = append(r.VRFs, bt.VRF("red", "1:1", "7:7", "7:7"))
		r.Apply()
	}
	b.SetLocal("red", "10.2.0.0/16")
	eventually(t, a.Tunnels, "red 1:1@192.0.2.2 in out")
	eventually(t, a.Routes, "red 10.2.0.0/16 1:1@192.0.2.2")
	b.Close()
	eventually(t, a.Tunnels)
	if got := a.Neighbors()[0].Received; got.LastCause != wire.AdministrativeShutdown {
		t.Errorf("received %+v, want an administrative shutdown", got)
	}
}

func TestAPortInUseChangesNothing(t *testing.T) {
	r := loopbackRouter(t, 1)
	r.Apply()
	taken, port := listenOn(t, loopback(1))
	defer taken.Close()
	c := r.Config
	c.ListenPort, c.Neighbors = port, []bgp.Neighbor{loopbackNeighbor(1, 2, port)}
	if err := r.Configure(c); err == nil || !strings.Contains(err.Error(), "address already in use") {
		t.Fatalf("got %v", err)
	}
	conn, err := net.Dial("tcp", netip.AddrPortFrom(loopback(1), r.Config.ListenPort).String())
	if err != nil {
		t.Fatalf("the old listener is gone: %v", err)
	}
	conn.Close()
	if got := r.Neighbors(); len(got) > 0 {
		t.Errorf("got neighbors %+v", got)
	}
}

var gobgpFamilies = []gobgp.RouteFamily{gobgp.RF_IPv4_VPN, gobgp.RF_IPv6_VPN}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// gobgpRoutes lists what GoBGP has learned from us, in its own reading.
func gobgpRoutes(t *testing.T, s gobgptest.Server) (routes []string) {
	for _, f := range gobgpFamilies {
		request := &api.ListPathRequest{
			TableType: api.TableType_ADJ_IN, Name: loopback(1).String(), Family: gobgptest.Family(f),
		}
		check(t, s.ListPath(t.Context(), request, func(d *api.Destination) {
			attributes, err := apiutil.GetNativePathAttributes(d.Paths[0])
			check(t, err)
			var label, via, path, targets any
			for _, a := range attributes {
				switch a := a.(type) {
				case *gobgp.PathAttributeMpReachNLRI:
					via = a.Nexthop
					if v4, ok := a.Value[0].(*gobgp.LabeledVPNIPAddrPrefix); ok {
						label = v4.Labels.Labels
					} else {
						label = a.Value[0].(*gobgp.LabeledVPNIPv6AddrPrefix).Labels.Labels
					}
				case *gobgp.PathAttributeAsPath:
					path = a.Value
				case *gobgp.PathAttributeExtendedCommunities:
					targets = a.Value
				}
			}
			routes = append(routes, fmt.Sprint(d.Prefix, " ", label, via, path, targets))
		}))
	}
	return routes
}

func gobgpPath(t *testing.T, nlri gobgp.AddrPrefixInterface, via string) *api.Path {
	p, err := apiutil.NewPath(nlri, false, []gobgp.PathAttributeInterface{
		gobgp.NewPathAttributeOrigin(0),
		gobgp.NewPathAttributeExtendedCommunities([]gobgp.ExtendedCommunityInterface{
			gobgp.NewTwoOctetAsSpecificExtended(gobgp.EC_SUBTYPE_ROUTE_TARGET, 7, 7, true),
		}),
		gobgp.NewPathAttributeMpReachNLRI(via, []gobgp.AddrPrefixInterface{nlri}),
	}, time.Now())
	check(t, err)
	return p
}

func TestAgainstGoBGP(t *testing.T) {
	for name, c := range map[string]struct {
		ours, theirs uint32
		path         string
	}{
		"iBGP": {65000, 65000, "[]"},
		"eBGP": {4200000001, 4200000002, "[4200000001]"},
	} {
		t.Run(name, func(t *testing.T) {
			port := freePort(t, loopback(2))
			peer := gobgptest.Start(t, gobgptest.Config{
				AS: c.theirs, RouterID: bt.Addr(2), Listen: netip.AddrPortFrom(loopback(2), port),
			})
			check(t, peer.AddNeighbor(gobgptest.Neighbor{Address: loopback(1), AS: c.ours, Families: gobgpFamilies}))
			r, neighbor := loopbackRouter(t, 1), loopbackNeighbor(1, 2, port)
			neighbor.PeerAS = c.theirs
			r.Config.AS, r.Config.Neighbors = c.ours, []bgp.Neighbor{neighbor}
			r.VRFs = append(r.VRFs, bt.VRF("red", "192.0.2.1:1", "7:7", "7:7"))
			r.VRFs[0].WaitForLabel = true // but not for a peer without VT
			r.Apply()

			r.SetLocal("red", "10.1.0.0/17", "2001:db8:1::/48")
			theirs := func() []string { return gobgpRoutes(t, peer) }
			eventually(t, theirs,
				"192.0.2.1:1:10.1.0.0/17 [1000] 192.0.2.1 "+c.path+" [7:7]",
				"192.0.2.1:1:2001:db8:1::/48 [1000] 192.0.2.1 "+c.path+" [7:7]")

			rd, labels := gobgp.NewRouteDistinguisherFourOctetAS(4200000002, 9), *gobgp.NewMPLSLabelStack(2000)
			paths := []*api.Path{
				gobgpPath(t, gobgp.NewLabeledVPNIPAddrPrefix(23, "10.2.2.0", labels, rd), "192.0.2.2"),
				gobgpPath(t, gobgp.NewLabeledVPNIPv6AddrPrefix(48, "2001:db8:2::", labels, rd), "::ffff:192.0.2.2"),
			}
			for _, p := range paths {
				_, err := peer.AddPath(t.Context(), &api.AddPathRequest{Path: p})
				check(t, err)
			}
			eventually(t, r.Routes,
				"red 10.2.2.0/23 4200000002:9@192.0.2.2", "red 2001:db8:2::/48 4200000002:9@192.0.2.2")
			for key, vias := range r.State().Routes {
				via := vias[0]
				if via.Label != 2000 {
					t.Errorf("%v has label %d, want 2000", key, via.Label)
				}
			}

			for _, p := range paths {
				check(t, peer.DeletePath(t.Context(), &api.DeletePathRequest{Path: p, Family: p.Family}))
			}
			r.SetLocal("red")
			eventually(t, r.Routes)
			eventually(t, theirs)
			if got := r.Neighbors()[0]; got.State != bgp.Established || got.Transitions != 1 || got.Families[2].Active {
				t.Errorf("got %+v, want one unbroken session without VT", got)
			}
		})
	}
}
