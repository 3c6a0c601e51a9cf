package pm

import (
	"time"

	"vtpe/fib"
)

// saveInterval is how much availability may go unsaved while nobody reads it.
const saveInterval = 10 * time.Second

// counterStore is what [fib.FIB] offers beyond a [Datapath]. Without it, totals go label by label,
// nothing shows as unsettled, and nothing outlasts the Monitor.
type counterStore interface {
	LabelCounters(fib.TunnelKey) (fib.LabelCounters, bool)
	Record(fib.TunnelKey) []byte
	SetRecord(fib.TunnelKey, []byte)
}

type noStore struct{}

func (noStore) LabelCounters(fib.TunnelKey) (fib.LabelCounters, bool) {
	return fib.LabelCounters{}, false
}
func (noStore) Record(fib.TunnelKey) []byte     { return nil }
func (noStore) SetRecord(fib.TunnelKey, []byte) {}

// load gives a new tunnel the totals that an earlier daemon had, if it left any.
func (m *Monitor) load(t *tunnel, c *fib.LabelCounters) {
	var r record
	if !r.code(&coder{b: m.store.Record(t.key), reading: true}) {
		r = record{books: newBooks(c)}
	}
	t.loss.books, t.availability.uptime = r.books, r.uptime
}

// save must come before anyone hears of totals that have changed, so that no restart takes them back.
func (m *Monitor) save(t *tunnel) {
	r, c := record{t.loss.books, t.availability.uptime}, coder{b: m.scratch[:0]}
	r.code(&c)
	m.store.SetRecord(t.key, c.b)
	m.scratch, t.savedUptime = c.b, r.uptime
}

// saveChanges saves the books if they are not as they were, and availability if it has grown by more than slack.
func (m *Monitor) saveChanges(t *tunnel, was *books, slack time.Duration) {
	now, saved := t.availability.uptime, t.savedUptime
	grown := now.availableTime+now.unavailableTime-saved.availableTime-saved.unavailableTime > slack
	if grown || t.loss.books != *was {
		m.save(t)
	}
}
