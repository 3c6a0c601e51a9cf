package pm

import "time"

// clearAfter is how long results must stay within a threshold for its alarm to clear, so
// that a loss now and then is one alarm.
const clearAfter = 10 * time.Second

// An Alarm says that a tunnel's results have gone above a threshold, or are within it again.
type Alarm struct {
	Measure string // "loss", "delay", or "answers" for a tunnel that is intermittent
	Raised  bool
	State   State // at that moment
	Config  *Config
}

// alarm is the memory of one threshold.
type alarm struct {
	raised bool
	within time.Time // since when, while it is raised
}

// update reports whether the alarm has been raised or cleared. While there is no result, neither happens.
func (a *alarm) update(now time.Time, known, exceeded bool) bool {
	switch {
	case exceeded:
		was := a.raised
		*a = alarm{raised: true}
		return !was
	case !a.raised || !known:
	case a.within.IsZero():
		a.within = now
	case now.Sub(a.within) >= clearAfter:
		*a = alarm{}
		return true
	}
	return false
}
