package bgp

import (
	"runtime"

	"vtpe/bgp/internal/rib"
)

// fifoLock is a mutex that passes to whoever has waited longest. So a walk that
// unlocks it and locks it again lets in all who were waiting, once each.
type fifoLock chan struct{}

func newFIFOLock() fifoLock { return make(fifoLock, 1) }

func (l fifoLock) Lock()   { l <- struct{}{} }
func (l fifoLock) Unlock() { <-l }

// Do runs f under the speaker's lock, between two events and with no pause, unless
// the speaker is closed. It is how the packages below this one reach the RIB, and
// of no use to any other.
func (s *Speaker) Do(f func(*rib.RIB)) {
	s.eventMu.Lock()
	defer s.eventMu.Unlock()
	s.View(f)
}

// DoYielding is Do for an f that may take long. Wherever it, or a walk of the RIB,
// yields, established sessions send and receive UPDATEs, and View runs.
func (s *Speaker) DoYielding(f func(*rib.RIB)) {
	s.runEvent(func() {
		if !s.closed {
			f(s.rib)
		}
	})
}

// View is Do for an f that only reads. It does not wait for the end of a long walk,
// and may see one half done.
func (s *Speaker) View(f func(*rib.RIB)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed {
		f(s.rib)
	}
}

// runEvent runs an event, whose long walks yield.
func (s *Speaker) runEvent(event func()) {
	s.eventMu.Lock()
	defer s.eventMu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rib.Yielding(s.yield, event)
}

func (s *Speaker) yield() { s.unlocked(runtime.Gosched) }

// unlocked runs f without mu, which the caller holds.
func (s *Speaker) unlocked(f func()) {
	s.mu.Unlock()
	defer s.mu.Lock()
	f()
}
