package pm

import (
	"container/heap"
	"errors"
	"net/netip"
	"sync"
	"time"

	"vtpe/fib"
)

// crowdedPace is the time between any two queries while messages come faster than we read them.
// More would only have their responses dropped. So overload makes intervals longer.
const crowdedPace = time.Millisecond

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
	opts Options
	wake chan struct{}
	done chan struct{}
	wg   sync.WaitGroup

	mu      sync.Mutex
	tunnels map[fib.TunnelKey]*tunnel
	queue   schedule
	closed  bool
	crowded bool // as the last arrival said
}

// New starts a Monitor with no tunnels.
func New(opts Options) *Monitor {
	m := &Monitor{
		opts:    opts,
		wake:    make(chan struct{}, 1),
		done:    make(chan struct{}),
		tunnels: map[fib.TunnelKey]*tunnel{},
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

// Set adds or changes a tunnel. It is measured while it has both labels. c must not change afterwards.
func (m *Monitor) Set(key fib.TunnelKey, vt fib.VT, c *Config) {
	m.mu.Lock()
	defer m.mu.Unlock()
	t := m.tunnels[key]
	if t == nil {
		t = &tunnel{key: key, config: new(Config), responder: newResponder(), place: -1}
		m.tunnels[key] = t
	}
	defer m.opts.Changed(key)
	if !t.change(time.Now(), vt, c) {
		return
	}
	m.opts.Datapath.Alternate(key, t.marker.second)
	if t.place >= 0 {
		heap.Remove(&m.queue, t.place)
	}
	if t.active() {
		t.due = time.Now()
		heap.Push(&m.queue, t)
		select {
		case m.wake <- struct{}{}:
		default:
		}
	}
}

// Delete forgets a tunnel and its results.
func (m *Monitor) Delete(key fib.TunnelKey) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if t := m.tunnels[key]; t != nil && t.place >= 0 {
		heap.Remove(&m.queue, t.place)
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
	return t.state(t.config), true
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
		m.answer(t, &msg, fault, &in)
	} else if t.active() {
		m.hear(t, &msg, fault, &in)
	}
}

func (m *Monitor) answer(t *tunnel, query *message, fault error, in *fib.Arrival) {
	response, ok := t.answer(time.Now(), query, fault, in, t.config, t.ends())
	if !ok {
		return
	}
	m.send(response.departure(t.key, in.Class, t.nextTurn()))
	if response.code == success && t.marker.on {
		t.overhear(query, in)
		m.checkThresholds(t)
		m.opts.Changed(t.key)
	}
}

func (m *Monitor) hear(t *tunnel, response *message, fault error, in *fib.Arrival) {
	var to netip.Addr
	if turn, ok := response.number(); ok {
		to = m.opts.Datapath.TunnelAddress(t.key, turn)
	}
	second := t.marker.second
	t.receive(time.Now(), response, fault, in, to, t.config, t.ends())
	if t.marker.second != second {
		m.opts.Datapath.Alternate(t.key, t.marker.second)
		t.marker.since = time.Now() // only now does the other label begin to drain
	}
	m.report(t)
}

// send ignores an error: a message that cannot be sent is as one that was lost.
func (m *Monitor) send(d fib.Departure) { _ = m.opts.Datapath.Send(d) }

func (m *Monitor) run() {
	timer := time.NewTimer(0)
	for {
		timer.Reset(m.queryNext())
		select {
		case <-m.done:
			return
		case <-m.wake:
		case <-timer.C:
		}
	}
}

// queryNext sends the queries of one tunnel, if any is due, and returns the time until the next is.
func (m *Monitor) queryNext() time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.queue) == 0 || m.closed {
		return maxInterval
	}
	now := time.Now()
	if t := m.queue[0]; !t.due.After(now) {
		queries, next := t.tick(now, t.config, t.ends())
		for _, q := range queries {
			turn, _ := q.number()
			d := q.departure(t.key, t.config.Class, turn)
			d.Second = t.marker.on && !t.marker.second
			m.send(d)
		}
		// Keep the beat, but do not make up for a stall with a burst.
		if t.due = t.due.Add(next); !t.due.After(now) {
			t.due = now.Add(next)
		}
		heap.Fix(&m.queue, 0)
		m.report(t)
	}
	if m.crowded {
		return max(m.queue[0].due.Sub(now), crowdedPace)
	}
	return m.queue[0].due.Sub(now)
}

func (m *Monitor) report(t *tunnel) {
	if !errors.Is(t.trouble, t.reported) && (t.trouble != nil || t.responding) {
		t.reported = t.trouble
		m.opts.Trouble(t.key, t.trouble)
	}
	m.checkThresholds(t)
	m.opts.Changed(t.key)
}

func (m *Monitor) checkThresholds(t *tunnel) {
	if m.opts.Alarm == nil {
		return
	}
	now := time.Now()
	if t.lossAlarm.update(now, t.loss.forward.HasRate || t.loss.backward.HasRate, t.lossExceeded(t.config)) {
		m.opts.Alarm(t.key, Alarm{"loss", t.lossAlarm.raised, t.state(t.config), t.config})
	}
	if t.delayAlarm.update(now, len(t.delay.window) > 0, t.delayExceeded(t.config)) {
		m.opts.Alarm(t.key, Alarm{"delay", t.delayAlarm.raised, t.state(t.config), t.config})
	}
}
