package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/test/bufconn"

	"vtpe/internal/statedir"
)

// Paths into testdata/pe.yaml.
const (
	instances = "/network-instances/network-instance"
	red       = instances + "[name=red]"
	blue      = instances + "[name=blue]"
	green     = instances + "[name=green]"
	speaker   = instances + "[name=default]/protocols/protocol[identifier=BGP][name=main]/bgp"
	neighbor  = speaker + "/neighbors/neighbor[neighbor-address=192.0.2.2]"
	redPM     = red + "/vt/pm/config"
	targets   = red + "/inter-instance-policies/import-export-policy/config/import-route-target"
	redTunnel = red + "/vt/tunnels/tunnel[remote-pe=192.0.2.2][remote-rd=64500:1]"
	users     = "/system/aaa/authentication/users/user"
)

// target is a Server before a router that the test controls, with a gRPC client.
type target struct {
	testing.TB
	*router
	log     *logBuffer
	options Options
	path    string // of the state directory
	server  *Server
	stop    func()

	inMemory *bufconn.Listener // nil on a real socket
	conn     *grpc.ClientConn
	client   gpb.GNMIClient
	ctx      context.Context // of the RPCs
}

// bubble runs a test against a started target in a synctest bubble: TLS and
// gRPC are real, while the clock is the test's and the connection is in memory.
func bubble(t *testing.T, test func(*target)) {
	synctest.Test(t, func(t *testing.T) {
		g := newTarget(t)
		g.inMemory = bufconn.Listen(1)
		g.start()
		test(g)
	})
}

// newTarget returns a target for a socket on loopback, not yet started.
func newTarget(t testing.TB) *target {
	g := &target{TB: t, router: newRouter(), log: new(logBuffer), path: t.TempDir(), ctx: t.Context(), stop: func() {}}
	g.options = Options{
		Log: slog.New(slog.NewTextHandler(g.log, nil)), ConfigFile: "testdata/pe.yaml", Listen: "127.0.0.1:0",
		Backend: g.router, Sources: g.sources(), Changes: g.changes,
	}
	t.Cleanup(func() { g.stop() })
	return g
}

// start starts the server, or starts it again, and connects.
func (g *target) start() {
	g.Helper()
	g.check(g.tryStart())
	g.dial(g.trust(cmp.Or(g.options.TLSCert, g.path+"/gnmi.crt")))
}

func (g *target) tryStart() (err error) {
	g.stop()
	dir, err := statedir.Open(g.path)
	if err != nil {
		return err
	}
	g.options.Dir = dir
	if g.server, err = New(g.options); err != nil {
		dir.Close()
		return err
	}
	if g.inMemory != nil {
		g.server.listener.Close()
		g.inMemory = bufconn.Listen(64 << 10)
		g.server.listener = g.inMemory
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- g.server.Serve(ctx) }()
	g.stop = sync.OnceFunc(func() {
		cancel()
		g.check(<-done)
		g.check(dir.Close())
	})
	return nil
}

func (g *target) trust(certificate string) *tls.Config {
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(readFile(g, certificate))
	return &tls.Config{RootCAs: pool, ServerName: "localhost"}
}

func (g *target) dial(config *tls.Config) { g.dialWith(credentials.NewTLS(config)) }

func (g *target) dialWith(creds credentials.TransportCredentials) {
	addr, inMemory := g.server.Addr(), g.inMemory
	conn, err := grpc.NewClient("passthrough:///localhost", grpc.WithTransportCredentials(creds),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(512<<20)),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
			if inMemory != nil {
				return inMemory.DialContext(ctx)
			}
			return new(net.Dialer).DialContext(ctx, addr.Network(), addr.String())
		}))
	g.check(err)
	g.Cleanup(func() { conn.Close() })
	g.conn, g.client = conn, gpb.NewGNMIClient(conn)
}

func (g *target) check(err error) {
	g.Helper()
	if err != nil {
		g.Fatal(err)
	}
}

// logged fails unless one line of the log has all the parts.
func (g *target) logged(parts ...string) {
	g.Helper()
	for line := range strings.Lines(g.log.String()) {
		if containsAll(line, parts) {
			return
		}
	}
	g.Errorf("no line with %q in the log:\n%s", parts, g.log)
}

func containsAll(text string, parts []string) bool {
	for _, part := range parts {
		if !strings.Contains(text, part) {
			return false
		}
	}
	return true
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}
