package web

import (
	"slices"
	"sync"
	"time"
)

const (
	window           = 10 * time.Minute
	tunnelsPerSecond = 2000
	maxPoints        = tunnelsPerSecond * int(window/time.Second) // of 12 bytes
	maxGone          = 20_000                                     // tunnels remembered after they went
)

// A point is one tunnel at one sample.
type point struct{ forward, backward, delay figure }

func (p point) loss() figure { return max(p.forward, p.backward) }

// A track is one tunnel's history. It outlasts the tunnel, so that one that
// flaps keeps its history, and one that was removed is shown as gone.
type track struct {
	id                uint64
	key               tunnelKey
	condition         condition
	outage            outage
	seen              time.Time
	forward, backward lossMeter
	points            []point // for the last so many of the history's times
}

type history struct {
	mu     sync.RWMutex
	times  []time.Time
	step   time.Duration
	vrfs   map[string]vrfSettings
	tracks []*track // by id
	byKey  map[tunnelKey]*track
	lastID uint64
}

func newHistory() *history { return &history{byKey: map[tunnelKey]*track{}} }

func (h *history) now() time.Time { return h.times[len(h.times)-1] }

// due returns the time for the next sample.
func (h *history) due() time.Time {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return h.now().Add(h.step)
}

// add gives every track a point, which for a tunnel that has gone is empty.
func (h *history) add(now time.Time, vrfs map[string]vrfSettings, readings []reading) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.times) > 0 && now.Sub(h.now()) > 3*h.step {
		h.extend(h.now().Add(h.step)) // the daemon stalled: leave a gap in the plots
	}
	h.extend(now)
	h.vrfs = vrfs
	for _, r := range readings {
		t, interval := h.track(r.key), vrfs[r.key.vrf].interval
		t.condition, t.outage, t.seen = r.condition, r.outage, now
		t.points[len(t.points)-1] = point{
			forward:  t.forward.next(now, r.forward, interval),
			backward: t.backward.next(now, r.backward, interval),
			delay:    r.delay,
		}
	}
	h.expireTunnels(now)
	h.expirePoints(now)
	h.step = time.Duration(max(1, (len(h.tracks)+tunnelsPerSecond-1)/tunnelsPerSecond)) * time.Second
}

func (h *history) extend(at time.Time) {
	h.times = append(h.times, at)
	for _, t := range h.tracks {
		t.points = append(t.points, point{})
	}
}

func (h *history) track(key tunnelKey) *track {
	t := h.byKey[key]
	if t == nil {
		h.lastID++
		t = &track{id: h.lastID, key: key, points: make([]point, 1)}
		h.tracks = append(h.tracks, t)
		h.byKey[key] = t
	}
	return t
}

func (h *history) expireTunnels(now time.Time) {
	missing := 0
	h.tracks = slices.DeleteFunc(h.tracks, func(t *track) bool {
		if t.seen.Equal(now) {
			return false
		}
		_, configured := h.vrfs[t.key.vrf]
		if configured && now.Sub(t.seen) < window && missing < maxGone {
			missing++
			t.condition, t.outage, t.forward, t.backward = gone, outage{}, lossMeter{}, lossMeter{}
			return false
		}
		delete(h.byKey, t.key)
		return true
	})
}

// expirePoints drops points by age, and also by number after many tunnels were added at once.
func (h *history) expirePoints(now time.Time) {
	keep := min(h.count(now.Add(-window)), max(2, maxPoints/max(1, len(h.tracks))))
	h.times = keepLast(h.times, keep)
	for _, t := range h.tracks {
		t.points = keepLast(t.points, keep)
	}
}

// count returns the number of samples after a time.
func (h *history) count(after time.Time) int {
	i, found := slices.BinarySearchFunc(h.times, after, time.Time.Compare)
	if found {
		i++
	}
	return len(h.times) - i
}

// keepLast works in place, unless that would retain much more memory than it needs.
func keepLast[T any](s []T, n int) []T {
	if cap(s) > 2*n+2 {
		return slices.Clone(last(s, n))
	}
	return s[:copy(s, last(s, n))]
}

func last[T any](s []T, n int) []T { return s[max(0, len(s)-n):] }
