package pm

import (
	"errors"
	"time"
)

// Availability follows ITU-T Y.1563. Time is severely errored while the tunnel is down, while its
// queries go unanswered, and while it loses more than half of the packets in either direction.
// Ten such seconds in a row begin an unavailable period, and ten others end it. Those ten belong to
// the period that they begin.
const availabilityRun = 10 * time.Second

// uptime is the totals of availability.
type uptime struct {
	observed, unavailable          bool
	availableTime, unavailableTime time.Duration
}

// availabilityMeter sorts a tunnel's time as evidence of it comes.
type availabilityMeter struct {
	uptime
	run    time.Duration // that speaks against the present state, and is in neither total yet
	judged time.Time     // up to when; zero while the tunnel is not observed

	sent, lost [2]uint64 // forward and backward, at that time
	excused    time.Time // until then, loss is taken for that of an outage that has been counted

	received    uint64    // customers' packets, at the last look
	lastTraffic time.Time // when that had last grown
	forwarding  time.Time // until when that was all that the far end showed of itself
}

// judge takes the time from the last judgement until then.
func (a *availabilityMeter) judge(until time.Time, errored bool) {
	if a.judged.IsZero() {
		a.judged = until
	}
	if !until.After(a.judged) {
		return
	}
	a.run += until.Sub(a.judged)
	a.judged, a.observed = until, true
	if errored == a.unavailable || a.run >= availabilityRun {
		a.unavailable = errored
		a.credit()
	}
}

func (a *availabilityMeter) credit() {
	if a.unavailable {
		a.unavailableTime += a.run
	} else {
		a.availableTime += a.run
	}
	a.run = 0
}

// pause leaves out the time from now until the next judgement.
func (a *availabilityMeter) pause() {
	a.credit()
	a.judged = time.Time{}
}

// observe brings availability up to now, as far as the tunnel's present condition tells.
// It comes before each change of that condition.
func (t *tunnel) observe(now time.Time) {
	a, silent := &t.availability, errors.Is(t.trouble, errSilent)
	switch {
	case t.down && t.config.measures():
		a.judge(now, true)
	case !t.active(), t.noRoom, t.trouble != nil && !silent:
		a.pause()
		return
	case silent && t.peerAsked.Before(t.unansweredSince) && now.Sub(a.lastTraffic) < t.silence():
		a.pause() // the far daemon is away, but its PE forwards
		a.forwarding = a.lastTraffic
		return
	case silent:
		if a.judged.IsZero() && a.forwarding.After(t.unansweredSince) {
			a.judged = a.forwarding
		}
		a.judge(t.unansweredSince, false)
		a.judge(now, true)
	case a.judged.IsZero():
		a.judged = now
		return
	default:
		return
	}
	if a.unavailable {
		a.excused = now.Add(t.silence())
	}
}

// observeAnswer follows a usable response. It takes at least a second at a time.
func (t *tunnel) observeAnswer(now time.Time) {
	a := &t.availability
	if now.Sub(a.judged) < time.Second {
		return
	}
	errored := false
	for i, l := range [...]Loss{t.loss.forwardLoss(), t.loss.backwardLoss()} {
		sent, lost := l.Sent-a.sent[i], excess(l.Lost, a.lost[i])
		if a.sent[i] == 0 {
			sent, lost = 0, 0 // the totals may be from before a restart, so only the rate tells of this interval
		}
		errored = errored || lost > sent/2 || sent == 0 && l.PPM > 500_000
		a.sent[i], a.lost[i] = l.Sent, l.Lost
	}
	a.judge(now, errored && now.After(a.excused))
}

// observeEnd comes when the labels go or change, and takes the time that no response will now tell of.
func (t *tunnel) observeEnd(now time.Time) {
	switch {
	case !t.responding:
	case t.asked:
		t.availability.judge(t.unansweredSince, false)
	default:
		t.availability.judge(now, false)
	}
}

// noteTraffic takes the count of customers' packets that have arrived.
func (a *availabilityMeter) noteTraffic(now time.Time, received uint64) {
	if received != a.received {
		a.received, a.lastTraffic = received, now
	}
}
