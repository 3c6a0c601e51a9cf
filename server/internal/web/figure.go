package web

import (
	"math"
	"strconv"
	"time"
)

// A figure is a loss in parts per million or a delay in microseconds, plus one.
// So the zero figure is one that was not measured, and is less than any that was.
type figure uint32

func figureOf(value uint64, known bool) figure {
	if !known {
		return 0
	}
	return figure(min(value, math.MaxUint32-1) + 1)
}

func microseconds(ns uint64, known bool) figure { return figureOf(ns/1000, known) }

// MarshalJSON writes null for what was not measured.
func (f figure) MarshalJSON() ([]byte, error) {
	if f == 0 {
		return []byte("null"), nil
	}
	return strconv.AppendUint(nil, uint64(f-1), 10), nil
}

// totals are one direction's running counts, and the rate of its last interval.
type totals struct {
	sent, lost uint64
	rate       figure
	passed     uint64 // packets that have passed this end, accounted for or not
}

// A lossMeter turns running totals into the loss between samples, so that a
// burst shows although it falls in an interval that no sample sees.
type lossMeter struct {
	counted totals    // up to the last figure; rate is that figure
	at      time.Time // when they last grew
}

// next returns the loss since the last call, if any packets were accounted for.
func (m *lossMeter) next(now time.Time, t totals, interval time.Duration) figure {
	flowing := t.passed != m.counted.passed
	m.counted.passed = t.passed
	switch {
	case t.rate == 0:
		m.counted.rate = 0 // its packets will be in the next figure
		return 0
	case t.sent == m.counted.sent:
		// The last figure stands until the next interval ends, unless nothing is being sent.
		if !flowing && now.Sub(m.at) > interval*3/2 {
			m.counted.rate = 0
		}
		return m.counted.rate
	case t.sent == 0:
		t.rate = 0 // the counts have started again
	case !m.at.IsZero() && t.sent > m.counted.sent:
		// Without alternate marking the total can step back, and then forward again.
		t.lost = max(t.lost, m.counted.lost)
		ratio := float64(t.lost-m.counted.lost) * 1e6 / float64(t.sent-m.counted.sent)
		t.rate = figureOf(uint64(min(math.Ceil(ratio), 1e6)), true)
	}
	m.counted, m.at = t, now
	return t.rate
}
