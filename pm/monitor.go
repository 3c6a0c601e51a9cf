package pm

import (
	"container/heap"
	"errors"
	"sync"
	"time"

	"vtpe/fib"
)

// Options connect a Monitor. The callbacks run under its lock, and must not block or call it.
type Options struct {
	// Send puts a message on a tunnel. One that cannot be sent is as one that was lost.
	Send func(fib.Departure) error
	// Changed is called when State would give a new answer.
	Changed func(fib.TunnelKey)
	// Trouble is called when a peer falls silent or refuses, and with nil when it responds again.
	Trouble func(tunnel fib.TunnelKey, cause error)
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
}

type tunnel struct {
	key    fib.TunnelKey
	config *Config
	vt     fib.VT
	querier
	responder

	reported error // the last argument of Trouble
	due      time.Time
	place    int // in the queue, or -1
}

func (t *tunnel) up() bool { return t.vt.LocalLabel != 0 && t.vt.RemoteLabel != 0 }

func (t *tunnel) ends() ends {
	return ends{local: endpoint{t.config.LocalRD, t.config.LocalPE}, remote: endpoint{t.key.RD, t.key.PE}}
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
	relabeled := t.vt.LocalLabel != vt.LocalLabel || t.vt.RemoteLabel != vt.RemoteLabel
	restart := relabeled || !t.config.sameSession(c)
	t.vt, t.config = vt, c
	defer m.opts.Changed(key)
	if !restart {
		return
	}

	active := t.up() && len(c.queryTypes()) > 0
	if relabeled || !active { // a new label may come with new counters
		t.loss.forget()
		t.fail(nil)
	}
	t.start(time.Now(), c)
	if t.place >= 0 {
		heap.Remove(&m.queue, t.place)
	}
	if active {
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
	t := m.tunnels[in.Tunnel]
	if m.closed || t == nil || !t.up() || errors.Is(fault, errNotOurs) || !t.config.allows(msg.kind) {
		return
	}
	if !msg.response {
		if response, ok := t.answer(time.Now(), &msg, fault, &in, t.config, t.ends()); ok {
			_ = m.opts.Send(response.departure(t.key, in.Class))
		}
	} else if t.place >= 0 {
		t.receive(time.Now(), &msg, fault, &in, t.config, t.ends())
		m.report(t)
	}
}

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
			_ = m.opts.Send(q.departure(t.key, t.config.Class))
		}
		// Keep the beat, but do not make up for a stall with a burst.
		if t.due = t.due.Add(next); !t.due.After(now) {
			t.due = now.Add(next)
		}
		heap.Fix(&m.queue, 0)
		m.report(t)
	}
	return m.queue[0].due.Sub(now)
}

func (m *Monitor) report(t *tunnel) {
	if !errors.Is(t.trouble, t.reported) && (t.trouble != nil || t.responding) {
		t.reported = t.trouble
		m.opts.Trouble(t.key, t.trouble)
	}
	m.opts.Changed(t.key)
}
