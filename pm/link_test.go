package pm

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"vtpe/fib"
)

// side is a Monitor with a model of the datapath and of the way to its peer.
type side struct {
	*Monitor
	key          fib.TunnelKey
	vt           fib.VT
	down, noRoom bool
	self         endpoint
	peer         *side

	mu              sync.Mutex
	out, in         [2]uint64 // by label
	pastOut, pastIn [2]uint64
	has             fib.VT // what the datapath has been given
	sendsOn         uint32
	record          []byte
	boots           int
	old             bool // it neither sends nor reads statements, like a PE of the first release
	second          bool
	delay           time.Duration
	skew            time.Duration                 // each of four paths is so much slower than the one before
	tamper          func(*message) (deliver bool) // applied to what this side sends
	sent            []message
	troubles        []error
}

// newLink must be called inside a synctest bubble.
func newLink(t *testing.T) (a, b *side) {
	a = &side{self: west, key: fib.TunnelKey{VRF: "red", PE: east.pe, RD: east.rd},
		vt: fib.VT{LocalLabel: 16, RemoteLabel: 17}}
	b = &side{self: east, key: fib.TunnelKey{VRF: "red", PE: west.pe, RD: west.rd},
		vt: fib.VT{LocalLabel: 17, RemoteLabel: 16}}
	a.peer, b.peer = b, a
	for _, s := range []*side{a, b} {
		s.delay = time.Millisecond
		s.vt.Cumulative = true
		s.start()
		t.Cleanup(func() { s.Close() })
	}
	return a, b
}

func (s *side) start() {
	m := New(Options{Datapath: s, Changed: func(fib.TunnelKey) {}, Trouble: func(_ fib.TunnelKey, cause error) {
		s.with(func() { s.troubles = append(s.troubles, cause) })
	}})
	s.with(func() { s.Monitor = m })
}

// restart leaves the side with a new Monitor that has yet to be configured.
func (s *side) restart() {
	s.Close()
	s.start()
}

// reboot is restart without the datapath, and with a new label. The peer has yet to be configured too.
func (s *side) reboot() {
	s.restart()
	s.with(func() {
		s.out, s.in, s.pastOut, s.pastIn = [2]uint64{}, [2]uint64{}, [2]uint64{}, [2]uint64{}
		s.has, s.sendsOn, s.record, s.second = fib.VT{}, 0, nil, false
		s.boots++
	})
	s.relabel()
}

// relabel gives the side a new local label, from the next configure of each end.
func (s *side) relabel() {
	s.vt.LocalLabel += 10
	s.peer.vt.RemoteLabel = s.vt.LocalLabel
}

// makeOld comes before either side is configured.
func (s *side) makeOld() { s.old, s.vt.Cumulative, s.peer.vt.Cumulative = true, false, false }

func (s *side) LabelCounters(fib.TunnelKey) (c fib.LabelCounters, ok bool) {
	s.with(func() {
		c = fib.LabelCounters{PastOut: s.pastOut, PastIn: s.pastIn, Second: s.second}
		for i := range c.Out {
			c.Out[i], c.In[i] = s.pastOut[i]+s.out[i], s.pastIn[i]+s.in[i]
		}
	})
	return c, !s.noRoom
}

func (s *side) Record(fib.TunnelKey) (record []byte) {
	s.with(func() { record = s.record })
	return record
}

func (s *side) SetRecord(_ fib.TunnelKey, record []byte) {
	s.with(func() { s.record = slices.Clone(record) })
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
	drain := func(from, to *[2]uint64) { *to, *from = [2]uint64{to[0] + from[0], to[1] + from[1]}, [2]uint64{} }
	s.with(func() {
		if s.vt.LocalLabel != s.has.LocalLabel {
			drain(&s.in, &s.pastIn)
		}
		if s.vt.RemoteLabel != 0 && s.vt.RemoteLabel != s.sendsOn {
			drain(&s.out, &s.pastOut)
			s.sendsOn, s.second = s.vt.RemoteLabel, false
		}
		s.has = s.vt
	})
	if s.down {
		s.SetDown(s.key, s.vt, c)
	} else {
		s.Set(s.key, s.vt, c)
	}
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
	if s.old || s.peer.old {
		m.statement = statement{}
	}
	s.sent = append(s.sent, m)
	if s.tamper == nil || s.tamper(&m) {
		label := s.sendsOn
		time.AfterFunc(s.pathDelay(d.Turn), func() { s.peer.arrive(m, d, label) })
	}
	return nil
}

func (s *side) arrive(m message, d fib.Departure, label uint32) {
	in := fib.Arrival{Tunnel: s.key, Message: m.marshal(nil), Class: d.Class, Second: d.Second,
		Time: uint64(time.Now().UnixNano())}
	in.Label = label + uint32(bit(d.Second, 1))
	var monitor *Monitor
	s.with(func() { in.Packets, monitor = s.in[bit(d.Second, 1)], s.Monitor })
	monitor.Receive(in)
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
		s.out[label]++
		if !lost {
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
func measuring(t *testing.T, test func(t *testing.T, a, b *side)) { measuringWith(t, false, test) }

// measuringWith does the same with a second side that may be old.
func measuringWith(t *testing.T, old bool, test func(t *testing.T, a, b *side)) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newLink(t)
		if old {
			b.makeOld()
		}
		a.configure()
		b.configure()
		pass(2500 * time.Millisecond)
		test(t, a, b)
	})
}
