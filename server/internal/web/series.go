package web

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"vtpe/server/internal/view"
)

const (
	recentWindow = 2 * time.Minute
	maxRecent    = 100 // tunnels in one request
)

var detailQuery = view.NewQuery(tunnelPath, "state/last-change", "state/local-label", "state/remote-label",
	forward.sent, forward.lost, backward.sent, backward.lost, "loss/state/method", "loss/state/unmeasurable-intervals",
	"delay/state/two-way-min-ns", "delay/state/two-way-mean-ns", "delay/state/two-way-p99-ns", "delay/state/two-way-max-ns",
	"delay/state/jitter-ns", "pm/state/queries-sent", "pm/state/responses-received")

// series is a tunnel's history. Each list goes with the end of the times.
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
	Times      []int64        `json:"times"`
	Series     *series        `json:"series"` // nil if there is no such tunnel
	LossLimit  figure         `json:"lossLimit"`
	DelayLimit figure         `json:"delayLimit"`
	Leaves     map[string]any `json:"leaves"`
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
	encode(p.history.recent(ids)).send(w, r)
}

func (p *Page) serveTunnel(w http.ResponseWriter, r *http.Request) {
	q := r.URL.Query()
	key := tunnelKey{q.Get("vrf"), q.Get("pe"), q.Get("rd")}
	d := p.history.detail(key)
	if d.Series != nil {
		p.read(detailQuery, func(e view.Entry) {
			for i, leaf := range detailQuery.Leaves {
				d.Leaves[leaf.Name] = e.Values[i]
			}
		}, key.vrf, key.pe, key.rd)
	}
	encode(d).send(w, r)
}

func (h *history) recent(ids []uint64) recent {
	h.mu.RLock()
	defer h.mu.RUnlock()
	n := h.count(h.now().Add(-recentWindow))
	r := recent{milliseconds(last(h.times, n)), []series{}}
	for _, id := range ids {
		if i, ok := slices.BinarySearchFunc(h.tracks, id, func(t *track, id uint64) int { return cmp.Compare(t.id, id) }); ok {
			r.Series = append(r.Series, *h.tracks[i].series(n))
		}
	}
	return r
}

func (h *history) detail(key tunnelKey) detail {
	h.mu.RLock()
	defer h.mu.RUnlock()
	vrf := h.vrfs[key.vrf]
	d := detail{Times: milliseconds(h.times), LossLimit: vrf.lossLimit, DelayLimit: vrf.delayLimit, Leaves: map[string]any{}}
	if t := h.byKey[key]; t != nil {
		d.Series = t.series(len(h.times))
	}
	return d
}

func (t *track) series(n int) *series {
	s := &series{Key: [3]string{t.key.vrf, t.key.pe, t.key.rd}}
	for _, p := range last(t.points, n) {
		s.Forward, s.Backward, s.Delay = append(s.Forward, p.forward), append(s.Backward, p.backward), append(s.Delay, p.delay)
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
