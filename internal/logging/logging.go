package logging

import (
	"bytes"
	"io"
	"log/slog"
	"strings"
)

// maxValue is the most bytes of one value that are written.
const maxValue = 4096

// Options say what is written, and how.
type Options struct {
	Level slog.Level
	JSON  bool
	// Journal leaves the time to systemd's journal, and tells it each line's priority.
	Journal bool
}

// New returns a logger on w. Flush reports at once what is being suppressed.
func New(w io.Writer, o Options) (log *slog.Logger, flush func()) {
	if o.Journal {
		w = prioritized{w}
	}
	options := &slog.HandlerOptions{Level: o.Level, ReplaceAttr: o.replace}
	var format slog.Handler = slog.NewTextHandler(w, options)
	if o.JSON {
		format = slog.NewJSONHandler(w, options)
	}
	l := &limiter{windows: map[string]*window{}, out: format}
	return slog.New(limited{limiter: l}), l.flush
}

// replace gives every value but a number or a boolean as its text, so that both formats say the same.
func (o Options) replace(groups []string, a slog.Attr) slog.Attr {
	switch a.Value.Kind() {
	case slog.KindTime:
		if o.Journal && a.Key == slog.TimeKey && len(groups) == 0 {
			return slog.Attr{}
		}
	case slog.KindString, slog.KindAny, slog.KindDuration:
		text := a.Value.String()
		if len(text) > maxValue {
			text = strings.ToValidUTF8(text[:maxValue], "") + "..."
		}
		a.Value = slog.StringValue(text)
	}
	return a
}

// prioritized puts a prefix of sd-daemon(3) before each line. A handler writes
// one line at a time, and without the time each begins with its level.
type prioritized struct{ io.Writer }

func (p prioritized) Write(line []byte) (int, error) {
	prefix, level := "<6>", bytes.TrimLeft(line, `{"level=:`)
	switch {
	case bytes.HasPrefix(level, []byte("ERROR")):
		prefix = "<3>"
	case bytes.HasPrefix(level, []byte("WARN")):
		prefix = "<4>"
	case bytes.HasPrefix(level, []byte("DEBUG")):
		prefix = "<7>"
	}
	n, err := p.Writer.Write(append([]byte(prefix), line...))
	return max(0, n-len(prefix)), err
}
