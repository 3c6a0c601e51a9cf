package bgptest

import (
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"vtpe/bgp"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/vt"
	"vtpe/bgp/wire"
	"vtpe/internal/label"
)

// AS is where routers and peers are, unless a test moves them.
const AS = 65000

// Router is a speaker with its services. A test edits the exported fields and
// calls Apply.
type Router struct {
	*bgp.Speaker
	*Record
	VPN  *l3vpn.Service
	VT   *vt.Service
	Pool *label.Pool

	Config bgp.Config
	Source netip.Addr
	VRFs   []l3vpn.VRF
	// NoVT names the VRFs that have VT disabled.
	NoVT []string

	t testing.TB
}

// NewRouter returns a router that is yet to be configured, and closes with the test.
// Its labels begin at 1000 times n.
func NewRouter(t testing.TB, n int, network bgp.Network) *Router {
	r := &Router{
		Record: newRecord(t),
		Pool:   label.NewPool(label.Options{Start: uint32(1000 * n)}),
		Config: bgp.Config{AS: AS, RouterID: Addr(n)},
		Source: Addr(n),
		t:      t,
	}
	r.Speaker = bgp.New(bgp.Options{
		Log:             slog.New(slog.NewTextHandler(logWriter{r.Record}, nil)),
		NeighborChanged: r.neighborChanged,
		Resolve:         r.resolve,
		Network:         network,
	})
	t.Cleanup(r.Close)
	r.VPN = l3vpn.New(r.Speaker, r.Pool, r.Record)
	r.VT = vt.New(r.Speaker, r.Pool, r.VPN, r.Record)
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
	r.VT.Configure(r.Source, slices.DeleteFunc(slices.Clone(r.VRFs), func(v l3vpn.VRF) bool {
		return slices.Contains(r.NoVT, v.Name)
	}))
	if err := r.VPN.Configure(r.Source, r.VRFs); err != nil {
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

// SetLocal replaces the local prefixes of a VRF.
func (r *Router) SetLocal(vrf string, prefixes ...string) {
	var list []netip.Prefix
	for _, p := range prefixes {
		list = append(list, netip.MustParsePrefix(p))
	}
	r.VPN.SetLocalRoutes(vrf, list)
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
