package pm

import (
	"container/heap"
	"errors"
	"net/netip"
	"sync"
	"time"

	"vtpe/fib"
)

// Datapath is the part of [fib.FIB] that measurement needs.
type Datapath interface {
	Send(fib.Departure) error
	Alternate(tunnel fib.TunnelKey, second bool)
	TunnelAddress(tunnel fib.TunnelKey, turn uint32) netip.Addr
}

// Options connect a Monitor. They are called under its lock, and must not block or call it.
type Options struct {
	Datapath Datapath
	// Changed is called when State would give a new answer.
	Changed func(fib.TunnelKey)
	// Trouble is called when a peer falls silent or refuses, and with nil when it responds again.
	Trouble func(tunnel fib.TunnelKey, cause error)
	// Alarm, if set, is called when a threshold is crossed, and when that is over.
	Alarm func(fib.TunnelKey, Alarm)
}

// Monitor measures a set of tunnels, and answers their peers. It is safe for concurrent use.
type Monitor struct {
	opts  Options
	store counterStore
	wake  chan struct{}
	done  chan struct{}
	wg    sync.WaitGroup

	mu      sync.Mutex
	tunnels map[fib.TunnelKey]*tunnel
	epoch   time.Time // of the times in the queue
	queue   schedule
	closed  bool
	crowded bool            // as the last arrival said
	scratch []byte          // for a record
	message [usualSize]byte // for one that is being sent
}

// New starts a Monitor with no tunnels.
func New(opts Options) *Monitor {
	m := &Monitor{
		opts:    opts,
		store:   noStore{},
		epoch:   time.Now(),
		wake:    make(chan struct{}, 1),
		done:    make(chan struct{}),
		tunnels: map[fib.TunnelKey]*tunnel{},
	}
	if store, ok := opts.Datapath.(counterStore); ok {
		m.store = store
	}
	m.wg.Go(m.run)
	return m
}

// Close stops the Monitor. No callback follows.
func (m *Monitor) Close() {
	m.mu.Lock()
	m.closed = true
	m.mu.Unlock()
	close(m.done)
	m.wg.Wait()
}

// Set adds or changes a tunnel, which the datapath must have already. It is measured while it has
// both labels. c must not change afterwards.
func (m *Monitor) Set(key fib.TunnelKey, vt fib.VT, c *Config) { m.set(key, vt, c, false) }

// SetDown is Set for a tunnel that lacks a label because of a failure. Its time is unavailable,
// where other time without labels is not observed.
func (m *Monitor) SetDown(key fib.TunnelKey, vt fib.VT, c *Config) { m.set(key, vt, c, true) }

func (m *Monitor) set(key fib.TunnelKey, vt fib.VT, c *Config, down bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	counters, counted := m.store.LabelCounters(key)
	t := m.tunnels[key]
	if t == nil {
		t = &tunnel{key: key, config: new(Config), responder: newResponder(), heapIndex: -1}
		m.tunnels[key] = t
		m.load(t, &counters)
	}
	now, was, wasDown := time.Now(), t.loss.books, t.down
	newSession := t.change(now, vt, &counters, c)
	t.down, t.noRoom = down, !counted && m.store != noStore{}
	t.observe(now)
	if newSession {
		t.chooseLabel(&counters)
		m.opts.Datapath.Alternate(key, t.marker.second)
	}
	if newSession || down != wasDown {
		m.reschedule(t)
	}
	m.saveChanges(t, &was, saveInterval)
	m.opts.Changed(key)
}

// Delete forgets a tunnel and its results.
func (m *Monitor) Delete(key fib.TunnelKey) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if t := m.tunnels[key]; t != nil && t.heapIndex >= 0 {
		heap.Remove(&m.queue, t.heapIndex)
	}
	delete(m.tunnels, key)
}

// State returns a tunnel's results, if there is such a tunnel.
func (m *Monitor) State(key fib.TunnelKey) (State, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	t := m.tunnels[key]
	if t == nil {
		return State{}, false
	}
	t.observe(time.Now())
	m.saveChanges(t, &t.loss.books, 0)
	s := t.state()
	if counters, ok := m.store.LabelCounters(key); ok {
		t.addUnsettled(&s, &counters)
	}
	return s, true
}

// Receive takes a message from the datapath.
func (m *Monitor) Receive(in fib.Arrival) {
	msg, fault := parse(in.Message)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.crowded = in.Crowded
	t := m.tunnels[in.Tunnel]
	if m.closed || t == nil || !t.owns(&in) || errors.Is(fault, errNotOurs) || !t.config.allows(msg.kind) {
		return
	}
	if !msg.response {
		m.handleQuery(t, &msg, fault, &in)
	} else if t.active() {
		m.handleResponse(t, &msg, fault, &in)
	}
}

func (m *Monitor) handleQuery(t *tunnel, query *message, fault error, in *fib.Arrival) {
	t.peerAsked = time.Now()
	response, ok := t.answer(t.peerAsked, query, fault, in, t.config, t.ends())
	if !ok {
		return
	}
	if response.code == success && query.kind.hasLoss() {
		was := t.loss.books
		counters, _ := m.store.LabelCounters(t.key)
		t.measureFromQuery(t.peerAsked, query, in, counters.In[1])
		m.saveChanges(t, &was, saveInterval)
		if query.stated() != nil {
			response.statement = t.loss.statement(true)
		}
		m.checkThresholds(t, t.peerAsked)
		m.opts.Changed(t.key)
	}
	m.send(t, response.departure(m.messageRoom(), t.key, in.Class, t.nextTurn()))
}

func (m *Monitor) handleResponse(t *tunnel, response *message, fault error, in *fib.Arrival) {
	var to netip.Addr
	if turn, ok := response.number(); ok {
		to = m.opts.Datapath.TunnelAddress(t.key, turn)
	}
	now, second, was := time.Now(), t.marker.second, t.loss.books
	t.observe(now)
	t.receive(now, response, fault, in, to, t.config, t.ends())
	if t.heard.Equal(now) && t.responding {
		t.observeAnswer(now)
	}
	m.saveChanges(t, &was, saveInterval)
	if t.marker.second != second {
		m.opts.Datapath.Alternate(t.key, t.marker.second)
		t.marker.since = time.Now() // only now does the other label begin to drain
	}
	m.report(t, now)
}

// messageRoom is the same each time for a FIB, which copies what it sends. Another Datapath may keep it.
func (m *Monitor) messageRoom() []byte {
	if _, copies := m.opts.Datapath.(*fib.FIB); copies {
		return m.message[:]
	}
	return make([]byte, usualSize)
}

// send ignores an error: a message that cannot be sent is as one that was lost.
func (m *Monitor) send(t *tunnel, d fib.Departure) {
	d.Label = t.labels.remote
	_ = m.opts.Datapath.Send(d)
}

func (m *Monitor) report(t *tunnel, now time.Time) {
	if !errors.Is(t.trouble, t.reported) && (t.trouble != nil || t.responding) {
		t.reported = t.trouble
		m.opts.Trouble(t.key, t.trouble)
	}
	m.checkThresholds(t, now)
	m.opts.Changed(t.key)
}

func (m *Monitor) checkThresholds(t *tunnel, now time.Time) {
	if m.opts.Alarm == nil {
		return
	}
	check := func(a *alarm, measure string, known, exceeded bool) {
		changed := a.update(now, known, exceeded)
		if changed {
			m.opts.Alarm(t.key, Alarm{measure, a.raised, t.state(), t.config})
		}
	}
	check(&t.lossAlarm, "loss", t.loss.forwardRate.known || t.loss.backwardRate.known, t.lossExceeded())
	check(&t.delayAlarm, "delay", len(t.delay.window) > 0, t.delayExceeded())
	check(&t.answerAlarm, "answers", t.responding, t.isIntermittent())
}
