package pm

import (
	"encoding/binary"
	"net/netip"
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
	out, in  [2]uint64 // by label
	sendsOn  uint32
	second   bool
	delay    time.Duration
	skew     time.Duration                 // each of four paths is so much slower than the one before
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
		s.Monitor = New(Options{Datapath: s, Changed: func(fib.TunnelKey) {}, Trouble: func(_ fib.TunnelKey, cause error) {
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
	s.with(func() { s.sendsOn = s.vt.RemoteLabel })
	s.Set(s.key, s.vt, c)
}

func (s *side) Alternate(_ fib.TunnelKey, second bool) { s.with(func() { s.second = second }) }

func (s *side) TunnelAddress(_ fib.TunnelKey, turn uint32) netip.Addr {
	return netip.AddrFrom4([4]byte{198, 51, 100, byte(turn % 4)})
}

func (s *side) pathDelay(turn uint32) time.Duration { return s.delay + time.Duration(turn%4)*s.skew }

func (s *side) Send(d fib.Departure) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if d.TimeAt != 0 {
		binary.BigEndian.PutUint64(d.Message[d.TimeAt:], toPTP(uint64(time.Now().UnixNano())))
	}
	if d.CountAt != 0 {
		binary.BigEndian.PutUint64(d.Message[d.CountAt:], s.out[bit(d.Second, 1)])
	}
	m, _ := parse(d.Message)
	s.sent = append(s.sent, m)
	if s.tamper == nil || s.tamper(&m) {
		label := s.sendsOn
		time.AfterFunc(s.pathDelay(d.Turn), func() { s.peer.arrive(m, d, label) })
	}
	return nil
}

func (s *side) arrive(m message, d fib.Departure, label uint32) {
	in := fib.Arrival{Tunnel: s.key, Message: m.marshal(), Class: d.Class, Second: d.Second, Time: uint64(time.Now().UnixNano())}
	in.Label = label + uint32(bit(d.Second, 1))
	s.with(func() { in.Packets = s.in[bit(d.Second, 1)] })
	s.Receive(in)
}

// traffic arrives at once.
func (s *side) traffic(sent, lost uint64) {
	var label byte
	s.with(func() { label = bit(s.second, 1); s.out[label] += sent })
	s.peer.with(func() { s.peer.in[label] += sent - lost })
}

// packet takes one of the paths.
func (s *side) packet(flow uint32, lost bool) {
	s.with(func() {
		label := bit(s.second, 1)
		if s.out[label]++; !lost {
			time.AfterFunc(s.pathDelay(flow), func() { s.peer.with(func() { s.peer.in[label]++ }) })
		}
	})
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
