package web_test

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"vtpe/gen"
	"vtpe/internal/statedir"
	"vtpe/server"
)

const (
	instancePath = "/network-instances/network-instance"
	neighborPath = instancePath + "/protocols/protocol/bgp/neighbors/neighbor"
	linkPath     = "/interconnect/links/link"
)

type object = map[string]any

// A tunnel carries a million packets between one reading and the next.
type tunnel struct {
	vrf, pe, rd string
	status      string // UP if empty
	silent      bool
	reason      string
	more        object // further leaves
	ppm         uint64
	delay       time.Duration

	sent, lost uint64
}

func (t *tunnel) read() []server.Leaf {
	state := object{
		"state/oper-status": cmp.Or(t.status, "UP"),
		"state/local-label": uint64(16),
		"state/last-change": uint64(time.Now().UnixNano()),
	}
	if t.status == "" {
		state["pm/state/queries-sent"], state["pm/state/responses-received"] = uint64(9), uint64(8)
		state["state/remote-label"], state["pm/state/responding"] = uint64(4242), !t.silent
	}
	if t.status == "" && !t.silent {
		t.sent, t.lost = t.sent+1e6, t.lost+t.ppm
		state["loss/state/forward-sent-pkts"], state["loss/state/backward-sent-pkts"] = t.sent, t.sent
		state["loss/state/forward-lost-pkts"], state["loss/state/backward-lost-pkts"] = t.lost, uint64(0)
		state["loss/state/forward-ppm"], state["loss/state/backward-ppm"] = t.ppm, uint64(0)
		state["delay/state/two-way-ns"] = uint64(t.delay)
		state["delay/state/threshold-exceeded"] = t.delay > delayThreshold
	}
	if t.reason != "" {
		state["state/reason"] = t.reason
	}
	maps.Copy(state, t.more)
	return leaves(state)
}

func leaves(state object) (list []server.Leaf) {
	for path, value := range state {
		list = append(list, server.Leaf{Path: path, Value: value})
	}
	return list
}

const delayThreshold = 120 * time.Millisecond

// mesh returns a tunnel from each VRF to each PE. The last VRF loses packets to
// the last PE, and the second PE is far away.
func mesh(vrfs, pes int) (tunnels []tunnel) {
	jitter := rand.New(rand.NewPCG(1, 1)) // so that the figures compress no better than real ones
	for v := range vrfs {
		for p := range pes {
			tunnels = append(tunnels, tunnel{
				vrf:   fmt.Sprint("customer-", v),
				pe:    fmt.Sprintf("10.0.%d.%d", p/250, 1+p%250),
				rd:    fmt.Sprint("64500:", v),
				delay: time.Duration(200+p*7919%9000+jitter.IntN(100)) * time.Microsecond,
			})
			if p == 1 {
				tunnels[len(tunnels)-1].delay = 110 * time.Millisecond
			}
		}
	}
	tunnels[len(tunnels)-1].ppm = 25_000
	return tunnels
}

// A daemon is the real server, before a router that the test controls.
type daemon struct {
	testing.TB
	description string // of a neighbor
	users       []object
	address     string // of HTTP
	stop        func()

	mu       sync.Mutex
	tunnels  []tunnel
	vrfs     map[string]object    // their own state
	problems map[[2]string]object // by kind and subject
}

func (*daemon) Check(*gen.Root) error { return nil }
func (*daemon) Apply(*gen.Root) error { return nil }

func (d *daemon) url() string { return "http://" + d.address + "/" }

func (d *daemon) change(edit func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	edit()
}

var starts atomic.Uint32

// start starts the daemon, or starts it again at the same address. Each has its
// own, so that no other test's connection can take the port meanwhile.
func (d *daemon) start() *daemon {
	d.Helper()
	config, err := json.Marshal(d.config())
	must(d, err)
	file := filepath.Join(d.TempDir(), "config.json")
	must(d, os.WriteFile(file, config, 0o600))
	dir, err := statedir.Open(d.TempDir())
	must(d, err)
	s, err := server.New(server.Options{
		Log: slog.New(slog.NewTextHandler(d.Output(), &slog.HandlerOptions{Level: slog.LevelWarn})),
		Dir: dir, ConfigFile: file,
		Listen: "127.0.0.1:0", HTTP: cmp.Or(d.address, fmt.Sprintf("127.0.1.%d:0", 1+starts.Add(1)%250)),
		Backend: d, Sources: d.sources(),
	})
	must(d, err)
	d.address = s.HTTPAddr().String()

	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- s.Serve(ctx) }()
	d.stop = sync.OnceFunc(func() {
		cancel()
		must(d, <-done)
		must(d, dir.Close())
	})
	d.Cleanup(d.stop)
	return d
}

func (d *daemon) config() object {
	instances := []object{{
		"name": "default", "config": object{"type": "DEFAULT_INSTANCE"},
		"protocols": object{"protocol": []object{{"identifier": "BGP", "name": "main", "bgp": object{
			"global": object{"config": object{"as": 64500, "router-id": "192.0.2.1"}},
			"neighbors": object{"neighbor": []object{
				{"neighbor-address": "192.0.2.100", "config": object{
					"peer-as": 64500, "description": cmp.Or(d.description, "Reflector"),
				}},
				{"neighbor-address": "198.51.100.2", "config": object{"peer-as": 64501}},
			}},
		}}}},
	}}
	seen := map[string]bool{}
	for _, t := range d.tunnels {
		if !seen[t.vrf] {
			seen[t.vrf], instances = true, append(instances, object{
				"name": t.vrf, "config": object{"type": "L3VRF"},
				"vt": object{"pm": object{"config": object{"delay-threshold-ns": delayThreshold}}},
			})
		}
	}
	config := object{
		"network-instances": object{"network-instance": instances},
		"interfaces":        object{"interface": []object{{"name": "border0"}}},
		"interconnect": object{"links": object{"link": []object{
			{"interface": "border0", "config": object{"neighbor": "198.51.100.2"}},
		}}},
	}
	if d.users != nil {
		config["system"] = object{"aaa": object{"authentication": object{"users": object{"user": d.users}}}}
	}
	return config
}

func (d *daemon) sources() []server.Source {
	type emitter = func([]string, []server.Leaf)
	vrf := "none"
	if len(d.tunnels) > 0 {
		vrf = d.tunnels[0].vrf
	}
	return []server.Source{
		{Path: instancePath + "/vt/tunnels/tunnel", Read: func(asked []string, emit emitter) {
			d.change(func() { // emit does not wait for a browser
				for i := range d.tunnels {
					if t := &d.tunnels[i]; asked[0] == "" || asked[0] == t.vrf && asked[1] == t.pe {
						emit([]string{t.vrf, t.pe, t.rd}, t.read())
					}
				}
			})
		}},
		{Path: instancePath, Read: func(_ []string, emit emitter) {
			for name, state := range d.vrfs {
				emit([]string{name}, leaves(state))
			}
		}},
		{Path: "/system/host-problems/problem", Read: func(_ []string, emit emitter) {
			d.change(func() {
				for key, state := range d.problems {
					emit(key[:], leaves(state))
				}
			})
		}},
		{Path: neighborPath, Read: func(_ []string, emit emitter) {
			since := uint64(time.Now().Add(-90*time.Minute - 30*time.Second).UnixNano())
			emit([]string{"default", "BGP", "main", "192.0.2.100"},
				leaves(object{
					"state/session-state":           "ESTABLISHED",
					"state/last-established":        since,
					"state/established-transitions": uint64(3),
				}))
			emit([]string{"default", "BGP", "main", "198.51.100.2"}, leaves(object{"state/session-state": "ACTIVE"}))
		}},
		{Path: neighborPath + "/afi-safis/afi-safi", Implied: true, Read: func(_ []string, emit emitter) {
			for _, family := range []string{"VT_IPV4", "L3VPN_IPV4_UNICAST"} {
				emit([]string{"default", "BGP", "main", "192.0.2.100", family},
					leaves(object{"state/prefixes/received": uint64(600), "state/prefixes/sent": uint64(7)}))
			}
		}},
		{Path: linkPath, Read: func(_ []string, emit emitter) {
			emit([]string{"border0"}, leaves(object{"state/up": false, "state/reason": "SESSION_DOWN"}))
		}},
		{Path: linkPath + "/attachments/attachment", Read: func(_ []string, emit emitter) {
			emit([]string{"border0", vrf}, leaves(object{"state/up": true, "state/vlan": uint64(100)}))
		}},
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
