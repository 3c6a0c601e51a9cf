package pm

import (
	"math"
	"net/netip"
	"testing"
	"time"
)

func TestDelayLeavesOutTheResponder(t *testing.T) {
	const ms = uint64(time.Millisecond)
	for name, t1 := range map[string]uint64{
		"across a second":                 1700000000e9 + 999*ms,
		"across the wrap of the PTP time": math.MaxUint32*1e9 + 999*ms,
	} {
		var m delayMeter
		behind := t1 - 5000*ms // the responder's clock
		m.add(netip.Addr{}, toPTP(t1), toPTP(behind+3*ms), toPTP(behind+703*ms), toPTP(t1+707*ms))
		d := m.delay()
		if d.TwoWay != 7*time.Millisecond || d.Forward != -4997*time.Millisecond ||
			d.Backward != 5004*time.Millisecond {
			t.Errorf("%s: %+v", name, d)
		}
	}
}

func TestDelayStatisticsCoverTheLastHundred(t *testing.T) {
	var m delayMeter
	m.add(netip.Addr{}, 0, 0, 0, 999999)
	for i := range uint64(100) {
		m.add(netip.Addr{}, 0, 0, 0, 10*(i+1))
	}
	want := Delay{TwoWay: 1000, Backward: 1000, Min: 10, Mean: 505, P99: 990, Max: 1000, Jitter: 10, Samples: 100}
	if got := m.delay(); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestASampleAcrossAClockStepIsLeftOut(t *testing.T) {
	var m delayMeter
	m.add(netip.Addr{}, 100, 0, 0, 50)
	m.add(netip.Addr{}, 100, 90, 10, 150)
	if d := m.delay(); d.Samples != 0 {
		t.Errorf("measured %+v", d)
	}
}

func TestTheSlowestAddressIsThatOfTheLastHundred(t *testing.T) {
	var m delayMeter
	at := func(i int) netip.Addr { return netip.AddrFrom4([4]byte{198, 51, 100, byte(i)}) }
	for i := range 250 {
		forward := map[int]uint64{10: 900, 50: 700, 60: 800}[i] + 5
		m.add(at(i), 0, forward, forward, forward+uint64(i)*100) // the way back has no say
		want := i
		if i >= 10 && i < 110 {
			want = 10
		} else if i >= 110 && i < 160 {
			want = 60
		}
		if got := m.delay().Slowest; got != at(want) {
			t.Fatalf("after sample %d: %v, want %v", i, got, at(want))
		}
	}
}
