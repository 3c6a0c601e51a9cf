package pm

import (
	"reflect"
	"testing"
	"time"

	"vtpe/fib"
)

var (
	atEast  = ends{local: east, remote: west}
	arrival = fib.Arrival{Time: 1700000000e9 + 2000, Packets: 98, Octets: 9800}
)

func goodQuery(kind ChannelType) message {
	m := message{kind: kind, oneClass: kind == DM, wide: true, querierFormat: 3, session: 77, source: west,
		destination: east}
	m.times[0], m.counters[0] = second+500, 100
	return m
}

func TestResponseMovesTheSlots(t *testing.T) {
	for _, c := range []struct {
		name            string
		kind            ChannelType
		octets          bool
		times, counters [4]uint64
		timeAt, countAt uint8
	}{
		{"loss", DLM, false, [4]uint64{second + 500}, [4]uint64{0, 0, 100, 98}, 0, 24},
		{"loss in octets", DLM, true, [4]uint64{second + 500}, [4]uint64{0, 0, 100, 9800}, 0, 24},
		{"delay", DM, false, [4]uint64{0, 0, second + 500, second + 2000}, [4]uint64{}, 16, 0},
		{"both", DLMDM, false, [4]uint64{0, 0, second + 500, second + 2000}, [4]uint64{0, 0, 100, 98}, 16, 48},
	} {
		t.Run(c.name, func(t *testing.T) {
			q, r := goodQuery(c.kind), newResponder()
			q.octets, q.padding = c.octets, []byte{0, 1, 9}
			response, _ := r.answer(time.Now(), &q, nil, &arrival, &Config{Enabled: true}, atEast)
			d := response.departure(nil, fib.TunnelKey{}, 0, 0)
			m, err := parse(d.Message)
			if err != nil || !m.response || m.code != success || m.session != 77 || m.source != east ||
				m.destination != west {
				t.Fatalf("response %+v, %v", m, err)
			}
			if m.times != c.times || m.counters != c.counters || !reflect.DeepEqual(m.padding, q.padding) {
				t.Errorf("times %x, counters %d, padding %x", m.times, m.counters, m.padding)
			}
			if d.TimeAt != c.timeAt || d.CountAt != c.countAt || d.CountOctets != c.octets {
				t.Errorf("the datapath is asked for %+v", d)
			}
		})
	}
}

func TestResponseCodes(t *testing.T) {
	for _, c := range []struct {
		name     string
		change   func(*message, *Config)
		fault    error
		want     controlCode
		interval uint32
	}{
		{name: "no addresses", change: func(q *message, _ *Config) { q.source, q.destination = endpoint{}, endpoint{} },
			want: success},
		{name: "32-bit querier", change: func(q *message, _ *Config) { q.wide = false }, want: success},
		{name: "asks for the minimum", change: func(q *message, _ *Config) { q.hasInterval = true }, want: success,
			interval: 10},
		{name: "at the minimum", change: func(q *message, _ *Config) { q.hasInterval, q.interval = true, 10 },
			want: success},
		{name: "too fast", change: func(q *message, _ *Config) { q.hasInterval, q.interval = true, 9 }, want: 0x18,
			interval: 10},
		{name: "version", fault: unsupportedVersion, want: 0x11},
		{name: "out of band", change: func(q *message, _ *Config) { q.code = 0x01 }, want: 0x12},
		{name: "loss of one class", change: func(q *message, _ *Config) { q.oneClass = true }, want: 0x13},
		{name: "for another VRF", change: func(q *message, _ *Config) { q.destination.rd++ }, want: 0x15},
		{name: "for a plain address", change: func(q *message,
			_ *Config) {
			q.destination = parseEndpoint([]byte{0, 1, 192, 0, 2, 2})
		}, want: 0x15},
		{name: "from another PE", change: func(q *message, _ *Config) { q.source.pe = east.pe }, want: 0x16},
		{name: "TLV", fault: unsupportedTLV, want: 0x17},
		{name: "turned off", change: func(_ *message, c *Config) { c.Enabled = false }, want: 0x19},
		{name: "invalid", fault: invalidMessage, want: 0x1c},
	} {
		t.Run(c.name, func(t *testing.T) {
			q, config, r := goodQuery(DLMDM), Config{Enabled: true}, newResponder()
			if c.change != nil {
				c.change(&q, &config)
			}
			m, ok := r.answer(time.Now(), &q, c.fault, &arrival, &config, atEast)
			if !ok || m.code != c.want || m.interval != c.interval || m.wide != q.wide {
				t.Errorf("got %+v, want code %#x and interval %d", m, uint8(c.want), c.interval)
			}
		})
	}
}

func TestNoResponseWhenNoneIsWanted(t *testing.T) {
	q, r := goodQuery(DLM), newResponder()
	q.code = queryNoResponse
	if m, ok := r.answer(time.Now(), &q, invalidMessage, &arrival, &Config{}, atEast); ok {
		t.Errorf("answered with %+v", m)
	}
}

func TestAFloodGetsOneNoticeASecond(t *testing.T) {
	q, r, start := goodQuery(DLMDM), newResponder(), time.Now()
	codes := map[controlCode]int{}
	for _, now := range []time.Time{start, start.Add(time.Second)} {
		for range 5000 {
			if m, ok := r.answer(now, &q, nil, &arrival, &Config{Enabled: true}, atEast); ok {
				codes[m.code]++
			}
		}
	}
	if want := map[controlCode]int{success: 800, temporarilyUnavailable: 2}; !reflect.DeepEqual(codes, want) {
		t.Errorf("responses by code: %d, want %d", codes, want)
	}
}
