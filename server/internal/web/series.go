package web

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"vtpe/internal/model"
	"vtpe/server/internal/view"
)

const maxRecent = 100 // tunnels in one request

// detailQuery has every leaf of a tunnel, so that assets/detail.js alone chooses which to show.
var detailQuery = sync.OnceValue(func() *view.Query {
	return view.NewQuery(model.Tunnel, view.LeavesIn(model.Tunnel, "")...)
})

// series is a tunnel's history. The last value of each list is that of the last time.
type series struct {
	Key      [3]string `json:"key"`
	Forward  []figure  `json:"forward"`
	Backward []figure  `json:"backward"`
	Delay    []figure  `json:"delay"`
}

type recent struct {
	Times  []int64  `json:"times"`
	Series []series `json:"series"`
}

type detail struct {
	Times          []int64        `json:"times"`
	Series         *series        `json:"series"` // nil if there is no such tunnel
	LossThreshold  figure         `json:"lossThreshold"`
	DelayThreshold figure         `json:"delayThreshold"`
	Leaves         map[string]any `json:"leaves"` // by path; nil where absent
}

// serveRecent takes the overview's ids, since many keys would not fit a URL.
func (p *Page) serveRecent(w http.ResponseWriter, r *http.Request) {
	var ids []uint64
	for i, text := range r.URL.Query()["id"] {
		id, err := strconv.ParseUint(text, 10, 64)
		if err != nil || i == maxRecent {
			http.Error(w, fmt.Sprintf("id: want a tunnel's number, at most %d times", maxRecent), http.StatusBadRequest)
			return
		}
		ids = append(ids, id)
	}
	encode(p.history.recent(ids, sampleOf(r))).send(w, r)
}

func (p *Page) serveTunnel(w http.ResponseWriter, r *http.Request) {
	q := r.URL.Query()
	key := tunnelKey{q.Get("vrf"), q.Get("pe"), q.Get("rd")}
	d := p.history.detail(key, sampleOf(r))
	if d.Series != nil {
		p.read(detailQuery(), func(e view.Entry) {
			for i, leaf := range e.Query.Leaves() {
				d.Leaves[leaf.PathFrom(leaf.Owner)] = e.Values[i]
			}
		}, key.vrf, key.pe, key.rd)
	}
	encode(d).send(w, r)
}

// sampleOf returns the time of the overview that a request goes with, or zero.
func sampleOf(r *http.Request) int64 {
	ms, _ := strconv.ParseInt(r.URL.Query().Get("at"), 10, 64)
	return ms
}

// samplesSince returns how many samples have come since that of an overview. They are
// left out, so that all of the page is of one moment. If that sample is no longer
// kept, none are.
func (h *history) samplesSince(at int64) int {
	i := slices.IndexFunc(h.times, func(t time.Time) bool { return t.UnixMilli() == at })
	if i < 0 {
		return 0
	}
	return len(h.times) - 1 - i
}

func (h *history) recent(ids []uint64, at int64) recent {
	h.mu.RLock()
	defer h.mu.RUnlock()
	later := h.samplesSince(at)
	times := h.times[:len(h.times)-later]
	n := h.count(times[len(times)-1].Add(-rankWindow)) - later
	r := recent{milliseconds(last(times, n)), []series{}}
	for _, id := range ids {
		i, ok := slices.BinarySearchFunc(h.tracks, id, func(t *track, id uint64) int { return cmp.Compare(t.id, id) })
		if ok {
			r.Series = append(r.Series, *h.tracks[i].series(n, later))
		}
	}
	return r
}

func (h *history) detail(key tunnelKey, at int64) detail {
	h.mu.RLock()
	defer h.mu.RUnlock()
	vrf, later := h.vrfs[key.vrf], h.samplesSince(at)
	n := len(h.times) - later
	d := detail{
		Times:         milliseconds(h.times[:n]),
		LossThreshold: vrf.lossThreshold, DelayThreshold: vrf.delayThreshold,
		Leaves: map[string]any{},
	}
	if t := h.byKey[key]; t != nil {
		d.Series = t.series(n, later)
	}
	return d
}

// series has up to n points, and leaves out the newest later ones.
func (t *track) series(n, later int) *series {
	s := &series{[3]string{t.key.vrf, t.key.pe, t.key.rd}, []figure{}, []figure{}, []figure{}}
	for _, p := range last(t.points[:max(0, len(t.points)-later)], n) {
		s.Forward = append(s.Forward, p.forward)
		s.Backward = append(s.Backward, p.backward)
		s.Delay = append(s.Delay, p.delay)
	}
	return s
}

func milliseconds(times []time.Time) []int64 {
	ms := make([]int64, len(times))
	for i, t := range times {
		ms[i] = t.UnixMilli()
	}
	return ms
}
