package web

import (
	"encoding/json"
	"strconv"
	"testing"
	"time"
)

var (
	epoch = time.Unix(1e9, 0)
	red   = tunnelKey{"red", "192.0.2.2", "64500:1"}
	vrfs  = map[string]vrfSettings{"red": {enabled: true, interval: time.Second}}
)

func second(n int) time.Time { return epoch.Add(time.Duration(n) * time.Second) }

func ppm(n uint64) figure { return figureOf(n, true) }

func wantJSON(t *testing.T, got any, want string) {
	t.Helper()
	if text, err := json.Marshal(got); err != nil || string(text) != want {
		t.Errorf("got %s (%v), want %s", text, err, want)
	}
}

func TestLossIsThatBetweenSamples(t *testing.T) {
	for name, c := range map[string]struct {
		seconds []totals
		want    string
	}{
		"a burst that no sample saw": {
			[]totals{{100, 0, ppm(0), 0}, {1100, 50, ppm(0), 0}, {2100, 50, ppm(0), 0}}, "[0,50000,0]",
		},
		"some loss is never none": {[]totals{{1, 0, ppm(0), 0}, {1e9, 1, ppm(0), 0}}, "[0,1]"},
		"no traffic yet": {
			[]totals{{0, 0, ppm(0), 0}, {0, 0, ppm(0), 0}, {10, 1, ppm(1e5), 0}},
			"[null,null,100000]",
		},
		"the traffic stops": {
			[]totals{{10, 1, ppm(1e5), 0}, {10, 1, ppm(1e5), 0}, {10, 1, ppm(0), 0}},
			"[100000,100000,null]",
		},
		"an interval that is late": {
			[]totals{{10, 1, ppm(1e5), 15}, {10, 1, ppm(1e5), 20}, {10, 1, ppm(1e5), 25}},
			"[100000,100000,100000]",
		},
		"an outage is counted after": {
			[]totals{{100, 0, ppm(0), 0}, {100, 0, 0, 0}, {100, 0, 0, 0}, {500, 300, ppm(0), 0}},
			"[0,null,null,750000]",
		},
		"a total that steps back": {
			[]totals{{100, 0, ppm(0), 0}, {200, 2, ppm(2e4), 0}, {300, 0, ppm(0), 0}, {400, 2, ppm(0), 0}},
			"[0,20000,0,0]",
		},
		"counts that start again": {
			[]totals{{900, 9, ppm(0), 0}, {0, 0, ppm(0), 0}, {100, 1, ppm(1e4), 0}, {50, 0, ppm(0), 0}},
			"[0,null,10000,0]",
		},
		"totals from before a start": {[]totals{{1000, 500, ppm(0), 0}}, "[0]"},
	} {
		t.Run(name, func(t *testing.T) {
			var m lossMeter
			var got []figure
			for i, totals := range c.seconds {
				got = append(got, m.next(second(i), totals, time.Second))
			}
			wantJSON(t, got, c.want)
		})
	}
}

func TestWhatWasNotMeasuredIsAGap(t *testing.T) {
	h := newHistory()
	h.add(second(0), vrfs, []reading{{key: red, delay: microseconds(0, true)}})
	h.add(second(1), vrfs, []reading{{key: red, condition: silent}})
	h.add(second(2), vrfs, nil)
	wantJSON(t, h.overview().VRFs[0].Tunnels[0].Condition, `"gone"`)
	h.add(second(3), vrfs, []reading{{key: red, delay: microseconds(7000, true)}})
	h.add(second(30), vrfs, []reading{{key: red, delay: microseconds(8000, true)}}) // after a stall
	d := h.detail(red, 0)
	wantJSON(t, d.Series.Delay, "[0,null,null,7,null,8]")
	wantJSON(t, len(d.Times), "6")
	wantJSON(t, h.overview().VRFs[0].Tunnels[0].Mean, "5")
}

func TestHistoryEndsAtTheOverviewThatItGoesWith(t *testing.T) {
	h := newHistory()
	h.add(second(0), vrfs, nil)
	for i := 1; i < 100; i++ {
		h.add(second(i), vrfs, []reading{{key: red, delay: figureOf(uint64(i), true)}})
	}
	wantJSON(t, h.detail(red, second(3).UnixMilli()).Series.Delay, "[1,2,3]")
	wantJSON(t, h.detail(red, second(0).UnixMilli()).Series.Delay, "[]")
	r := h.recent([]uint64{1}, second(70).UnixMilli())
	wantJSON(t, []any{len(r.Times), len(r.Series[0].Delay), r.Series[0].Delay[0], r.Series[0].Delay[59]},
		"[60,60,11,70]")
}

func TestALossIsThePeakForAMinute(t *testing.T) {
	h := newHistory()
	for i := range 61 {
		h.add(second(i), vrfs, []reading{{key: red, backward: totals{uint64(i+1) * 100, 5, ppm(5e4), 0}}})
		want := ppm(5e4)
		if i == 60 {
			want = ppm(0)
		}
		if got := h.overview().VRFs[0].Tunnels[0]; got.Peak != want || i > 0 && got.Loss != ppm(0) {
			t.Fatalf("after %d s: %+v", i, got)
		}
	}
}

func TestATunnelIsForgottenAfterTheWindowOrWithItsVRF(t *testing.T) {
	h := newHistory()
	h.add(epoch, vrfs, []reading{{key: red}})
	h.add(epoch.Add(window-time.Second), vrfs, nil)
	wantJSON(t, len(h.byKey), "1")
	h.add(epoch.Add(window), vrfs, nil)
	wantJSON(t, h.overview().VRFs, `[{"name":"red","tunnels":[]}]`)

	h.add(epoch.Add(window+time.Second), vrfs, []reading{{key: red}})
	h.add(epoch.Add(window+2*time.Second), nil, nil)
	wantJSON(t, h.overview().VRFs, "[]")
	wantJSON(t, len(h.byKey), "0")
}

func TestHistoryIsBounded(t *testing.T) {
	h, now := newHistory(), epoch
	run := func(samples, first, tunnels int) {
		t.Helper()
		readings := make([]reading, tunnels)
		for i := range readings {
			readings[i].key = tunnelKey{"red", red.pe, strconv.Itoa(first + i)}
		}
		for range samples {
			h.add(now, vrfs, readings)
			now = h.due()
		}
		room := 0
		for _, track := range h.tracks {
			room += cap(track.points)
		}
		if room > 2*maxPoints+2*len(h.tracks) || len(h.tracks) > tunnels+maxGone {
			t.Fatalf("%d tunnels have %d tracks, with room for %d points", tunnels, len(h.tracks), room)
		}
	}
	run(700, 0, 100)
	wantJSON(t, []any{h.step.Seconds(), len(h.times)}, "[1,600]")
	run(2, 0, 10_000)
	wantJSON(t, []any{h.step.Seconds(), len(h.times), len(h.tracks[0].points)}, "[5,120,120]")
	for i := range 4 {
		run(1, (i+1)*10_000, 10_000) // all are replaced
	}
}
