package bmp

import (
	"bytes"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"vtpe/internal/lab/labtest"
)

var (
	quiet    = slog.New(slog.DiscardHandler)
	loopback = netip.MustParseAddr("127.0.0.1")
	second   = netip.MustParseAddr("127.0.0.2")
)

func collectorConfig() CollectorConfig {
	return CollectorConfig{
		Address: loopback, Allowed: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/30")},
		LabelType: labelType, MaxRouters: 10, MaxLabels: 1 << 20,
	}
}

func listening(t testing.TB, config CollectorConfig) *Collector {
	c := NewCollector(quiet, func(netip.Addr, uint32) {})
	t.Cleanup(c.Close)
	if err := c.Configure(config); err != nil {
		t.Fatal(err)
	}
	return c
}

func send(t *testing.T, c *Collector, from netip.Addr, messages ...[]byte) net.Conn {
	t.Helper()
	conn, err := Station{Address: c.Addr(), LocalAddress: from}.dialTCP(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	if _, err := conn.Write(slices.Concat(messages...)); err != nil {
		t.Fatal(err)
	}
	return conn
}

func eventually(t testing.TB, what string, ok func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !ok(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("timed out waiting for " + what)
		}
	}
}

func (m Counts) total() uint64 {
	sum := m.Label + m.Unknown + m.Malformed
	for _, n := range m.ByType {
		sum += n
	}
	return sum
}

// heard waits until the only router has sent n messages.
func heard(t *testing.T, c *Collector, n uint64) (r RouterState) {
	t.Helper()
	eventually(t, "the messages", func() bool {
		if all := c.Routers(); len(all) == 1 {
			r = all[0]
		}
		return r.Messages.total() == n
	})
	return r
}

func awaitClosed(t *testing.T, conn net.Conn) {
	t.Helper()
	_ = conn.SetReadDeadline(time.Now().Add(time.Minute))
	if _, err := io.ReadAll(conn); err != nil && !strings.Contains(err.Error(), "reset") {
		t.Fatalf("the collector did not close the connection: %v", err)
	}
}

func collected(c *Collector, router netip.Addr) map[Mapping]uint32 {
	all := map[Mapping]uint32{}
	for _, label := range c.Labels(router) {
		m, _ := c.Mapping(router, label)
		all[m], _ = c.Label(router, m)
	}
	return all
}

func assign(m Mapping, label uint32) []byte { return appendLabel(nil, labelType, m, label) }

func TestCollectorKeepsTheLatestMeaningOfEachLabel(t *testing.T) {
	c := listening(t, collectorConfig())
	a, b, hop := route("10.1.0.0/16"), route("10.2.0.0/16"), nextHop("10.0.0.2")
	send(t, c, loopback,
		appendInitiation(nil, "pe1\n\xff", "vtpe"),
		assign(Mapping{RD: testRD}, 16),
		assign(a, 100), assign(a, 101), // changed
		assign(hop, 200), assign(hop, 0), // withdrawn
		assign(hop, 300), assign(b, 300), assign(hop, 0), // given to another before its withdrawal came
		labtest.Unhex("03 00000008 fc 0102"), labtest.Unhex("03 00000007 fb 30"), labtest.Unhex("03 00000007 fb 00"),
	)
	r := heard(t, c, 12)
	if want := (Counts{ByType: [7]uint64{4: 1}, Label: 8, Unknown: 2, Malformed: 1}); r.Messages != want {
		t.Errorf("counted %+v, want %+v", r.Messages, want)
	}
	if r.Name != "pe1 \ufffd" || r.Description != "vtpe" || r.Labels != 3 ||
		!strings.Contains(r.LastError, "too short") {
		t.Errorf("state is %+v", r)
	}
	wantLabels := map[Mapping]uint32{{RD: testRD}: 16, a: 101, b: 300}
	if got := collected(c, loopback); !maps.Equal(got, wantLabels) {
		t.Errorf("kept %v, want %v", got, wantLabels)
	}
}

func TestLabelsGoWithTheSession(t *testing.T) {
	reconfigure := func(edit func(*CollectorConfig)) func(*testing.T, *Collector, net.Conn) {
		return func(t *testing.T, c *Collector, _ net.Conn) {
			config := collectorConfig()
			edit(&config)
			if err := c.Configure(config); err != nil {
				t.Fatal(err)
			}
		}
	}
	write := func(b []byte) func(*testing.T, *Collector, net.Conn) {
		return func(_ *testing.T, _ *Collector, conn net.Conn) { _, _ = conn.Write(b) }
	}
	for name, finish := range map[string]func(*testing.T, *Collector, net.Conn){
		"end of stream":   func(_ *testing.T, _ *Collector, conn net.Conn) { _ = conn.(*net.TCPConn).CloseWrite() },
		"new session":     func(t *testing.T, c *Collector, _ net.Conn) { send(t, c, loopback) },
		"termination":     write(appendTermination(nil, 0)),
		"not BMP":         write([]byte("GET / HTTP/1.1")),
		"too many labels": write(assign(route("10.3.0.0/16"), 102)),
		"not allowed": reconfigure(func(c *CollectorConfig) {
			c.Allowed = []netip.Prefix{netip.PrefixFrom(second, 32)}
		}),
		"another type": reconfigure(func(c *CollectorConfig) { c.LabelType++ }),
		"lower limit":  reconfigure(func(c *CollectorConfig) { c.MaxLabels = 1 }),
	} {
		t.Run(name, func(t *testing.T) {
			config := collectorConfig()
			config.MaxLabels = 2
			c := listening(t, config)
			conn := send(t, c, loopback, assign(route("10.1.0.0/16"), 100), assign(route("10.2.0.0/16"), 101))
			if r := heard(t, c, 2); r.Labels != 2 {
				t.Fatalf("%d labels, want 2", r.Labels)
			}
			finish(t, c, conn)
			awaitClosed(t, conn)
			if got := collected(c, loopback); len(got) > 0 {
				t.Errorf("still has %v", got)
			}
		})
	}
}

func TestCollectorRefusesStrangersAndACrowd(t *testing.T) {
	config := collectorConfig()
	config.MaxRouters = 1
	c := listening(t, config)
	awaitClosed(t, send(t, c, netip.MustParseAddr("127.0.0.4")))
	send(t, c, loopback, assign(Mapping{}, 16))
	heard(t, c, 1)
	awaitClosed(t, send(t, c, second))
	if r := heard(t, c, 1); r.Address != loopback || c.Refused() != 2 {
		t.Errorf("serves %v and has refused %d", r.Address, c.Refused())
	}
}

func TestCollectorThatCannotMoveKeepsItsRouters(t *testing.T) {
	c, other := listening(t, collectorConfig()), listening(t, collectorConfig())
	send(t, c, loopback, assign(Mapping{}, 16))
	heard(t, c, 1)
	config := collectorConfig()
	config.Port, config.LabelType = other.Addr().Port(), 252
	if err := c.Configure(config); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Fatalf("error is %v", err)
	}
	send(t, c, second, assign(Mapping{}, 17))
	eventually(t, "both routers' labels", func() bool {
		return len(c.Labels(loopback)) == 1 && len(c.Labels(second)) == 1
	})
}

func FuzzCollector(f *testing.F) {
	stream := appendInitiation(nil, "pe1", "vtpe")
	for _, c := range labelMessages {
		stream = append(stream, labtest.Unhex(c.bytes)...)
	}
	f.Add(stream)
	f.Add(appendTermination(stream, 0))
	f.Fuzz(func(t *testing.T, stream []byte) {
		c := NewCollector(quiet, func(netip.Addr, uint32) {})
		c.config = CollectorConfig{LabelType: labelType, MaxLabels: 4}
		conn, _ := net.Pipe()
		r := newRouter(conn, loopback)
		c.routers[loopback] = r
		for in := newReader(bytes.NewReader(stream)); c.step(r, in); {
			if len(r.labels) != len(r.mappings) || len(r.labels) > 4 {
				t.Fatalf("labels %v, mappings %v", r.labels, r.mappings)
			}
		}
		if len(c.Routers()) > 0 {
			t.Error("the router outlived its stream")
		}
	})
}
