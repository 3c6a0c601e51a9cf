package router_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/value"
	"github.com/openconfig/ygot/ygot"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"vtpe/internal/router"
	"vtpe/internal/statedir"
	"vtpe/server"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func config(n, peer int, ports map[int]int) string {
	return os.Expand(string(must(os.ReadFile("testdata/pe.yaml"))), func(name string) string {
		return fmt.Sprint(map[string]int{"N": n, "PEER": peer, "PORT": ports[n], "PEER_PORT": ports[peer]}[name])
	})
}

// pe is a daemon without a forwarding plane, and all that ON_CHANGE has said of it.
type pe struct {
	t      *testing.T
	client gnmi.GNMIClient

	mu     sync.Mutex
	leaves map[string]string
}

// Write takes the daemon's log, and fails the test at an error.
func (p *pe) Write(line []byte) (int, error) {
	p.t.Errorf("logged: %s", line)
	return len(line), nil
}

func startPair(t *testing.T) (one, two *pe) {
	ports := map[int]int{}
	for n := 1; n <= 2; n++ {
		l := must(net.Listen("tcp", fmt.Sprintf("127.0.180.%d:0", n)))
		ports[n] = l.Addr().(*net.TCPAddr).Port
		l.Close()
	}
	return start(t, config(1, 2, ports)), start(t, config(2, 1, ports))
}

func start(t *testing.T, config string) *pe {
	p, file := &pe{t: t, leaves: map[string]string{}}, filepath.Join(t.TempDir(), "pe.yaml")
	must(0, os.WriteFile(file, []byte(config), 0o600))
	log := slog.New(slog.NewTextHandler(p, &slog.HandlerOptions{Level: slog.LevelError}))
	dir, changes := must(statedir.Open(t.TempDir())), server.NewChanges()
	r := must(router.New(router.Options{Log: log, Dir: dir, Changes: changes, NoFIB: true}))
	s := must(server.New(server.Options{Log: log, Dir: dir, Changes: changes, ConfigFile: file, Listen: "127.0.0.1:0",
		Backend: r, Sources: r.Sources()}))
	conn := must(grpc.NewClient(s.Addr().String(),
		grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{InsecureSkipVerify: true}))))
	p.client = gnmi.NewGNMIClient(conn)

	var wg sync.WaitGroup
	wg.Go(func() { must(0, s.Serve(t.Context())) })
	wg.Go(func() { p.mirror(t.Context()) })
	t.Cleanup(func() {
		conn.Close()
		wg.Wait()
		r.Close()
		dir.Close()
	})
	return p
}

func (p *pe) mirror(ctx context.Context) {
	stream, err := p.client.Subscribe(ctx)
	if err == nil {
		list := &gnmi.SubscriptionList{
			Encoding:     gnmi.Encoding_PROTO,
			Subscription: []*gnmi.Subscription{{Path: &gnmi.Path{}, Mode: gnmi.SubscriptionMode_ON_CHANGE}},
		}
		err = stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}})
	}
	for err == nil {
		var response *gnmi.SubscribeResponse
		response, err = stream.Recv()
		n := response.GetUpdate()
		text := func(path *gnmi.Path) string {
			return must(ygot.PathToString(&gnmi.Path{Elem: slices.Concat(n.GetPrefix().GetElem(), path.GetElem())}))
		}
		p.mu.Lock()
		for _, gone := range n.GetDelete() {
			gone := text(gone)
			maps.DeleteFunc(p.leaves,
				func(path, _ string) bool { return path == gone || strings.HasPrefix(path, gone+"/") })
		}
		for _, u := range n.GetUpdate() {
			p.leaves[text(u.Path)] = fmt.Sprint(must(value.ToScalar(u.Val)))
		}
		p.mu.Unlock()
	}
}

func (p *pe) leaf(path string) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.leaves[path]
}

// await waits for leaves below a path, given as names and values in turn. The
// empty value is an absent leaf, and "*" any other. It returns the last value.
func (p *pe) await(below string, leaves ...string) (got string) {
	p.t.Helper()
	for i := 0; i < len(leaves); i += 2 {
		path, want := below+"/"+leaves[i], leaves[i+1]
		p.until(func() bool {
			got = p.leaf(path)
			return got == want || want == "*" && got != ""
		}, func() string { return fmt.Sprintf("%s is %q, want %q", path, got, want) })
	}
	return got
}

func (p *pe) set(path, json string) error {
	_, err := p.client.Set(p.t.Context(), &gnmi.SetRequest{Replace: []*gnmi.Update{{
		Path: must(ygot.StringToStructuredPath(path)),
		Val:  &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: []byte(json)}},
	}}})
	return err
}

func (p *pe) until(done func() bool, failure func() string) {
	p.t.Helper()
	for end := time.Now().Add(30 * time.Second); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(end) {
			p.t.Fatal(failure())
		}
	}
}

// awaitKey returns what follows the start of some leaf's path, up to a bracket.
func (p *pe) awaitKey(start string) (key string) {
	p.t.Helper()
	p.until(func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		for path := range p.leaves {
			if rest, ok := strings.CutPrefix(path, start); ok {
				key, _, _ = strings.Cut(rest, "]")
			}
		}
		return key != ""
	}, func() string { return "nothing begins with " + start })
	return key
}
