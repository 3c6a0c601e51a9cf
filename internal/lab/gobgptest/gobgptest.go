// Package gobgptest runs GoBGP's server inside a test, as a peer that we did not write.
// It only listens, and never calls a neighbor.
package gobgptest

import (
	"context"
	"net/netip"
	"sync"
	"testing"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/apiutil"
	"github.com/osrg/gobgp/v3/pkg/log"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/osrg/gobgp/v3/pkg/server"
)

// Config describes a server.
type Config struct {
	AS       uint32
	RouterID netip.Addr
	// Listen is where it listens; zero means port 179 on all addresses.
	Listen netip.AddrPort
	// Namespace, if not nil, runs a function in the network namespace that it listens in.
	Namespace func(func() error) error
}

// Server is GoBGP's server.
type Server struct{ *server.BgpServer }

// running is locked while a test has a server, since servers share package variables.
var running sync.Mutex

// Start starts a server that stops with the test.
func Start(t testing.TB, c Config) Server {
	t.Helper()
	running.Lock()
	t.Cleanup(running.Unlock)
	s, err := Serve(c)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Stop)
	return s
}

// Serve is Start for a process that is no test.
func Serve(c Config) (Server, error) {
	logger := log.NewDefaultLogger()
	logger.SetLevel(log.ErrorLevel)
	s := server.NewBgpServer(server.LoggerOption(logger))
	// This goroutine opens the listeners, and never returns.
	if c.Namespace == nil {
		go s.Serve()
	} else {
		go c.Namespace(func() error { s.Serve(); return nil }) //nolint:errcheck // StartBgp would hang
	}
	global := &api.Global{Asn: c.AS, RouterId: c.RouterID.String(), ListenPort: 179}
	if c.Listen.IsValid() {
		global.ListenAddresses = []string{c.Listen.Addr().String()}
		global.ListenPort = int32(c.Listen.Port())
	}
	return Server{s}, s.StartBgp(context.Background(), &api.StartBgpRequest{Global: global})
}

// Neighbor describes a neighbor of a server.
type Neighbor struct {
	Address         netip.Addr
	AS              uint32
	ReflectorClient bool
	Families        []bgp.RouteFamily
}

// AddNeighbor has the server wait for a neighbor to call.
func (s Server) AddNeighbor(n Neighbor) error {
	peer := &api.Peer{
		Conf:           &api.PeerConf{NeighborAddress: n.Address.String(), PeerAsn: n.AS},
		Transport:      &api.Transport{PassiveMode: true},
		RouteReflector: &api.RouteReflector{RouteReflectorClient: n.ReflectorClient},
	}
	for _, f := range n.Families {
		config := &api.AfiSafiConfig{Family: Family(f), Enabled: true}
		peer.AfiSafis = append(peer.AfiSafis, &api.AfiSafi{Config: config})
	}
	return s.AddPeer(context.Background(), &api.AddPeerRequest{Peer: peer})
}

// Family converts a family to the form of GoBGP's API.
func Family(f bgp.RouteFamily) *api.Family { return apiutil.ToApiFamily(bgp.RouteFamilyToAfiSafi(f)) }
