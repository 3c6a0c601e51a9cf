package pm

import (
	"encoding/binary"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"vtpe/fib"
)

// side is a Monitor with a model of the datapath and of the way to its peer.
type side struct {
	*Monitor
	key  fib.TunnelKey
	vt   fib.VT
	self endpoint
	peer *side

	mu       sync.Mutex
	out, in  uint64
	delay    time.Duration
	tamper   func(*message) (deliver bool) // applied to what this side sends
	sent     []message
	troubles []error
}

// newLink must be called inside a synctest bubble.
func newLink(t *testing.T) (a, b *side) {
	a = &side{self: west, key: fib.TunnelKey{VRF: "red", PE: east.pe, RD: east.rd}, vt: fib.VT{LocalLabel: 16, RemoteLabel: 17}}
	b = &side{self: east, key: fib.TunnelKey{VRF: "red", PE: west.pe, RD: west.rd}, vt: fib.VT{LocalLabel: 17, RemoteLabel: 16}}
	a.peer, b.peer = b, a
	for _, s := range []*side{a, b} {
		s.delay = time.Millisecond
		s.Monitor = New(Options{Send: s.send, Changed: func(fib.TunnelKey) {}, Trouble: func(_ fib.TunnelKey, cause error) {
			s.with(func() { s.troubles = append(s.troubles, cause) })
		}})
		t.Cleanup(s.Close)
	}
	return a, b
}

func (s *side) with(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

func (s *side) configure(changes ...func(*Config)) {
	c := &Config{LocalPE: s.self.pe, LocalRD: s.self.rd, Enabled: true, Interval: time.Second}
	for _, change := range changes {
		change(c)
	}
	s.Set(s.key, s.vt, c)
}

func (s *side) send(d fib.Departure) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if d.TimeAt != 0 {
		binary.BigEndian.PutUint64(d.Message[d.TimeAt:], toPTP(uint64(time.Now().UnixNano())))
	}
	if d.CountAt != 0 {
		binary.BigEndian.PutUint64(d.Message[d.CountAt:], s.out)
	}
	m, _ := parse(d.Message)
	s.sent = append(s.sent, m)
	if s.tamper == nil || s.tamper(&m) {
		time.AfterFunc(s.delay, func() { s.peer.arrive(m, d.Class) })
	}
	return nil
}

func (s *side) arrive(m message, class uint8) {
	in := fib.Arrival{Tunnel: s.key, Message: m.marshal(), Class: class, Time: uint64(time.Now().UnixNano())}
	s.with(func() { in.Packets = s.in })
	s.Receive(in)
}

func (s *side) traffic(sent, lost uint64) {
	s.with(func() { s.out += sent })
	s.peer.with(func() { s.peer.in += sent - lost })
}

// onResponse has change see this side's responses; it says whether to deliver them.
func (s *side) onResponse(change func(*message) bool) {
	s.with(func() { s.tamper = func(m *message) bool { return !m.response || change == nil || change(m) } })
}

func (s *side) queries() (queries []message) {
	s.with(func() {
		for _, m := range s.sent {
			if !m.response {
				queries = append(queries, m)
			}
		}
	})
	return queries
}

func (s *side) now() State {
	state, _ := s.State(s.key)
	return state
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// measuring runs a test on two sides that have settled, half-way between two queries.
func measuring(t *testing.T, test func(t *testing.T, a, b *side)) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newLink(t)
		a.configure()
		b.configure()
		pass(2500 * time.Millisecond)
		test(t, a, b)
	})
}
