package pm

import (
	"container/heap"
	"time"
)

// crowdedPace is the time between any two queries while messages come faster than we read them.
// More would only have their responses dropped. So overload makes intervals longer.
const crowdedPace = time.Millisecond

// reschedule gives a tunnel its next turn now, if it has queries to send or an outage to count.
func (m *Monitor) reschedule(t *tunnel) {
	if t.heapIndex >= 0 {
		heap.Remove(&m.queue, t.heapIndex)
	}
	if t.active() || t.down && t.config.measures() {
		heap.Push(&m.queue, appointment{time.Since(m.epoch), t})
		select {
		case m.wake <- struct{}{}:
		default:
		}
	}
}

func (m *Monitor) run() {
	timer := time.NewTimer(0)
	for {
		wait := m.queryNext()
		if wait <= 0 {
			continue
		}
		timer.Reset(wait)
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
	elapsed := now.Sub(m.epoch)
	if first := &m.queue[0]; first.due <= elapsed {
		next := m.query(first.tunnel, now)
		m.report(first.tunnel, now)
		// Keep the beat, but do not make up for a stall with a burst.
		first.due += next
		if first.due <= elapsed {
			first.due = elapsed + next
		}
		heap.Fix(&m.queue, 0)
	}
	if m.crowded {
		return max(m.queue[0].due-elapsed, crowdedPace)
	}
	return m.queue[0].due - elapsed
}

// query returns the time until the tunnel's next turn. One that is down only has its outage counted.
func (m *Monitor) query(t *tunnel, now time.Time) time.Duration {
	was := t.loss.books
	if !t.active() {
		t.observe(now)
		m.saveChanges(t, &was, saveInterval)
		return max(t.interval, slowInterval)
	}
	counters, counted := m.store.LabelCounters(t.key)
	t.availability.noteTraffic(now, counters.In[0]+counters.In[1])
	queries, next := t.tick(make([]message, 0, 2), now, t.config, t.ends())
	t.observe(now)
	m.saveChanges(t, &was, saveInterval)
	for i := range queries {
		q := &queries[i]
		if counted && q.kind.hasLoss() {
			q.statement = t.statement(now, &counters)
		}
		number, _ := q.number()
		d := q.departure(m.messageRoom(), t.key, t.config.Class, number)
		d.Second = t.marker.on && !t.marker.second
		m.send(t, d)
	}
	return next
}

// schedule is a heap of tunnels by the time of their next query.
type schedule []appointment

// appointment has the time beside the tunnel, so that comparing two reads neither tunnel.
type appointment struct {
	due    time.Duration // since the Monitor's epoch
	tunnel *tunnel
}

func (s schedule) Len() int           { return len(s) }
func (s schedule) Less(i, j int) bool { return s[i].due < s[j].due }

func (s schedule) Swap(i, j int) {
	s[i], s[j] = s[j], s[i]
	s[i].tunnel.heapIndex, s[j].tunnel.heapIndex = i, j
}

func (s *schedule) Push(x any) {
	a := x.(appointment)
	a.tunnel.heapIndex = len(*s)
	*s = append(*s, a)
}

func (s *schedule) Pop() any {
	last := len(*s) - 1
	t := (*s)[last].tunnel
	(*s)[last], *s = appointment{}, (*s)[:last]
	t.heapIndex = -1
	return t
}
