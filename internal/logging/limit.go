package logging

import (
	"context"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"
)

// Of the lines with one message, so many are written in the period that the first begins.
const (
	period     = time.Minute
	perSubject = 5   // about one thing, such as a tunnel
	perPart    = 20  // about things that share a part of their name, such as the tunnels to one PE
	perMessage = 100 // in all
)

// subjectKeys are the attributes that name what a line is about.
var subjectKeys = []string{
	"vrf", "neighbor", "family", "remote-pe", "remote-rd", "measure", "interface", "resource",
	"link", "station", "router", "policy", "user", "peer", "problem", "subject",
}

type alwaysKey struct{}

// Always returns a context whose lines are never suppressed. It is for the audit trail.
func Always(ctx context.Context) context.Context { return context.WithValue(ctx, alwaysKey{}, true) }

// limiter is what a logger shares with all that are derived from it.
type limiter struct {
	out slog.Handler

	mu      sync.Mutex
	windows map[string]*window // by message
}

// window is one message's period.
type window struct {
	timer      *time.Timer
	written    map[quota]int // only lines that are written add to it, which bounds it
	suppressed int
	last       slog.Record // of those suppressed
}

// quota is a share of a window.
type quota struct {
	of    string
	lines int
}

func quotas(r slog.Record) []quota {
	var parts []string
	r.Attrs(func(a slog.Attr) bool {
		if slices.Contains(subjectKeys, a.Key) {
			name := a.Value.String()
			if client, err := netip.ParseAddrPort(name); err == nil && a.Key == "peer" {
				name = client.Addr().String() // its port is new each time
			}
			parts = append(parts, a.Key+"="+name)
		}
		return true
	})
	all := []quota{{"", perMessage}, {strings.Join(parts, "\x00"), perSubject}}
	for _, part := range parts {
		all = append(all, quota{part, perPart})
	}
	return all
}

// admit reports whether a line may be written, and counts it either way.
func (l *limiter) admit(r slog.Record) bool {
	shares := quotas(r)
	l.mu.Lock()
	defer l.mu.Unlock()
	w := l.windows[r.Message]
	if w == nil {
		w = &window{written: map[quota]int{}}
		w.timer = time.AfterFunc(period, func() {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.end(r.Message, w)
		})
		l.windows[r.Message] = w
	}
	if slices.ContainsFunc(shares, func(q quota) bool { return w.written[q] >= q.lines }) {
		w.suppressed, w.last = w.suppressed+1, r
		return false
	}
	for _, q := range shares {
		w.written[q]++
	}
	return true
}

// end closes a window, and says what it suppressed.
func (l *limiter) end(message string, w *window) {
	if l.windows[message] != w {
		return // a flush came first
	}
	delete(l.windows, message)
	w.timer.Stop()
	if w.suppressed == 0 {
		return
	}
	last := []slog.Attr{slog.Time(slog.TimeKey, w.last.Time)}
	r := slog.NewRecord(time.Now(), w.last.Level, "log lines suppressed", 0)
	r.Add("like", message, "count", w.suppressed, slog.GroupAttrs("last", slices.AppendSeq(last, w.last.Attrs)...))
	_ = l.out.Handle(context.Background(), r) // there is nowhere to tell of a log that fails
}

func (l *limiter) flush() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, message := range slices.Sorted(maps.Keys(l.windows)) {
		l.end(message, l.windows[message])
	}
}

// limited is the slog.Handler before a limiter. It puts a logger's attributes
// into each record, where they can name its subject.
type limited struct {
	*limiter
	attrs  []slog.Attr
	prefix string // of keys, from groups
}

func (h limited) Enabled(ctx context.Context, level slog.Level) bool {
	return h.out.Enabled(ctx, level)
}

func (h limited) Handle(ctx context.Context, r slog.Record) error {
	whole := slog.NewRecord(r.Time, r.Level, r.Message, r.PC)
	whole.AddAttrs(h.with(slices.Collect(r.Attrs))...)
	if ctx.Value(alwaysKey{}) == nil && !h.admit(whole) {
		return nil
	}
	return h.out.Handle(ctx, whole)
}

func (h limited) with(attrs []slog.Attr) []slog.Attr {
	all := slices.Clip(h.attrs)
	for _, a := range attrs {
		all = append(all, slog.Attr{Key: h.prefix + a.Key, Value: a.Value})
	}
	return all
}

func (h limited) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.attrs = h.with(attrs)
	return h
}

func (h limited) WithGroup(name string) slog.Handler {
	h.prefix += name + "."
	return h
}
