package bgptest

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"vtpe/bgp"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/internal/tcp"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/vt"
	"vtpe/bgp/wire"
	"vtpe/internal/label"
	"vtpe/internal/logging"
)

// AS is where routers and peers are, unless a test moves them.
const AS = 65000

// Router is a speaker with its services. A test edits the exported fields and
// calls Apply.
type Router struct {
	*bgp.Speaker
	*record
	VPN  *l3vpn.Service
	VT   *vt.Service
	Pool *label.Pool

	Config bgp.Config
	l3vpn.Transport
	VRFs []l3vpn.VRF
	// NoVT names the VRFs that have VT disabled.
	NoVT []string
	// Disk, while it is full, delays UPDATEs as storing their labels would.
	Disk chan struct{}

	t     testing.TB
	id    int
	ports map[string][]bgp.Port
	dir   *stateDir
}

// NewRouter returns a router that is yet to be configured, and closes with the test.
// Its labels begin at 1000 times n.
func NewRouter(t testing.TB, n int, network tcp.Network) *Router {
	return newRouter(t, n, network, newStateDir(uint32(1000*n)))
}

func newRouter(t testing.TB, n int, network tcp.Network, dir *stateDir) *Router {
	r := &Router{
		record:    newRecord(t),
		dir:       dir,
		Pool:      dir.openPool(),
		Config:    bgp.Config{AS: AS, RouterID: Addr(n)},
		Transport: l3vpn.Transport{Source: Addr(n)},
		ports:     map[string][]bgp.Port{},
		Disk:      make(chan struct{}, 1),
		id:        n,
		t:         t,
	}
	log, flush := logging.New(logWriter{r.record}, logging.Options{})
	t.Cleanup(flush)
	r.Speaker = bgp.New(bgp.Options{
		Log:             log,
		NeighborChanged: r.neighborChanged,
		Helping:         dir.noteHelper,
		Resolve:         r.resolve,
		BeforeSend:      func() { r.Disk <- struct{}{}; <-r.Disk },
		Network:         network,
	})
	t.Cleanup(r.Close)
	r.Do(func(table *rib.RIB) { table.SetQuantum(1) }) // so that every test meets walks that are half done
	r.VPN = l3vpn.New(r.Speaker, r.Pool, r.record)
	r.VT = vt.New(r.Speaker, r.Pool, r.VPN, r.record)
	if err := r.VT.UseStore(dir.releases); err != nil {
		t.Fatal(err)
	}
	return r
}

// Router starts a router on host n.
func (n *Network) Router(id int, neighbors ...bgp.Neighbor) *Router {
	r := NewRouter(n.t, id, host{n, Addr(id)})
	r.Config.Neighbors = neighbors
	r.Apply()
	return r
}

// Apply configures the speaker and the services, in the daemon's order.
func (r *Router) Apply() {
	r.t.Helper()
	if err := r.Configure(r.Config); err != nil {
		r.t.Fatal(err)
	}
	r.VT.Configure(r.Transport, slices.DeleteFunc(slices.Clone(r.VRFs), func(v l3vpn.VRF) bool {
		return slices.Contains(r.NoVT, v.Name)
	}))
	if err := r.VPN.Configure(r.Transport, r.VRFs); err != nil {
		r.t.Fatal(err)
	}
}

// SetVRFs replaces the VRFs, and lets the network settle.
func (r *Router) SetVRFs(vrfs ...l3vpn.VRF) {
	r.t.Helper()
	r.VRFs = vrfs
	r.Apply()
	Settle()
}

// SetLocal replaces the static routes of a VRF. Each is a prefix, which
// discards, or "prefix gateway" for a gateway on the VRF's first port.
func (r *Router) SetLocal(vrf string, statics ...string) {
	a := bgp.Attachment{Ports: r.ports[vrf]}
	for _, port := range a.Ports {
		for _, own := range port.Addresses {
			a.Routes = append(a.Routes, bgp.LocalRoute{Prefix: own.Masked(), Hops: []bgp.Hop{{Port: port.Name}}})
		}
	}
	for _, text := range statics {
		prefix, gateway, _ := strings.Cut(text, " ")
		route := bgp.LocalRoute{Prefix: netip.MustParsePrefix(prefix), Static: true}
		if gateway != "" {
			route.Hops = a.Reach(netip.MustParseAddr(gateway))
			if route.Hops == nil {
				continue
			}
		}
		a.Routes = append(a.Routes, route)
	}
	r.Attach(vrf, a)
	r.VPN.Attach(vrf, a)
}

// SetPort gives a VRF the port with an index, or with zero none, and static
// routes as SetLocal does. It is named "p1" and so on, and has the router's address in the subnet
// of all hosts, and 2001:db8:ce::n/64.
func (r *Router) SetPort(vrf string, index int, statics ...string) {
	r.ports[vrf] = nil
	if index != 0 {
		r.ports[vrf] = []bgp.Port{{Name: fmt.Sprint("p", index), Index: index, Addresses: []netip.Prefix{
			netip.PrefixFrom(Addr(r.id), 24), netip.MustParsePrefix(fmt.Sprintf("2001:db8:ce::%d/64", r.id)),
		}}}
	}
	r.SetLocal(vrf, statics...)
}

// CE configures a passive neighbor in a VRF, on host n.
func CE(n int, as uint32) bgp.Neighbor {
	families := []wire.Family{wire.IPv4, wire.IPv6}
	return bgp.Neighbor{Address: Addr(n), PeerAS: as, Enabled: true, Passive: true, Families: families}
}

// Neighbor describes the neighbor on host n.
func (r *Router) Neighbor(n int) bgp.NeighborState {
	r.t.Helper()
	for _, state := range r.Neighbors() {
		if state.Address == Addr(n) {
			return state
		}
	}
	r.t.Fatalf("%v is no neighbor", Addr(n))
	return bgp.NeighborState{}
}

// Neighbor configures an iBGP neighbor on host n.
func Neighbor(n int) bgp.Neighbor {
	return bgp.Neighbor{
		Address: Addr(n), PeerAS: AS, Enabled: true, HoldTime: 90 * time.Second,
		Families: []wire.Family{wire.VPNv4, wire.VPNv6, wire.VTv4},
	}
}

// Client configures a passive route reflector client on host n.
func Client(n int) bgp.Neighbor {
	c := Neighbor(n)
	c.ReflectorClient, c.Passive = true, true
	return c
}

// VRF configures a VRF. The targets are separated by spaces.
func VRF(name, rd, imports, exports string) l3vpn.VRF {
	return l3vpn.VRF{Name: name, RD: RD(rd), Import: Targets(imports), Export: Targets(exports)}
}

// RD parses a route distinguisher, or panics.
func RD(s string) wire.RD { return must(wire.ParseRD(s)) }

// Targets parses route targets that are separated by spaces, or panics.
func Targets(s string) (targets []wire.RouteTarget) {
	for field := range strings.FieldsSeq(s) {
		targets = append(targets, must(wire.ParseRouteTarget(field)))
	}
	return targets
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
