package main

import (
	"bytes"
	"io"
	"log/slog"
	"os"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/coreos/go-systemd/v22/journal"
)

// notify tells the service manager of a new state, if there is one that listens.
func notify(log *slog.Logger, state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		log.Warn("cannot notify the service manager", "state", state, "cause", err)
	}
}

// newLogger returns the daemon's log, on standard error.
func newLogger() *slog.Logger {
	if ok, _ := journal.StderrIsJournalStream(); ok { // in doubt, it is not
		return journalLogger(os.Stderr)
	}
	return slog.New(slog.NewTextHandler(os.Stderr, nil))
}

// journalLogger leaves the time to the journal, and tells it each line's priority.
func journalLogger(w io.Writer) *slog.Logger {
	return slog.New(slog.NewTextHandler(prioritized{w}, &slog.HandlerOptions{
		ReplaceAttr: func(groups []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey && len(groups) == 0 && a.Value.Kind() == slog.KindTime {
				return slog.Attr{}
			}
			return a
		},
	}))
}

// prioritized puts a prefix of sd-daemon(3) before each line. A handler writes one line at a time.
type prioritized struct{ io.Writer }

func (p prioritized) Write(line []byte) (int, error) {
	prefix := "<6>"
	switch {
	case bytes.HasPrefix(line, []byte("level=ERROR")):
		prefix = "<3>"
	case bytes.HasPrefix(line, []byte("level=WARN")):
		prefix = "<4>"
	}
	n, err := p.Writer.Write(append([]byte(prefix), line...))
	return max(0, n-len(prefix)), err
}
