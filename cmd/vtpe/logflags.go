package main

import (
	"fmt"
	"log/slog"
	"os"

	"github.com/coreos/go-systemd/v22/journal"
	"github.com/spf13/cobra"

	"vtpe/internal/logging"
)

var logLevels = map[string]slog.Level{
	"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError,
}

// logFlags say what the daemon writes to standard error.
type logFlags struct{ level, format string }

func (f *logFlags) addTo(c *cobra.Command) {
	c.Flags().StringVar(&f.level, "log-level", "info", "the least `level` that is logged: debug, info, warn or error")
	c.Flags().StringVar(&f.format, "log-format", "text", "`format` of the log: text or json")
}

// open returns the process's log. Flush must be called before it exits.
func (f *logFlags) open() (log *slog.Logger, flush func(), err error) {
	level, ok := logLevels[f.level]
	if !ok {
		return nil, nil, fmt.Errorf("--log-level %q: want debug, info, warn or error", f.level)
	}
	if f.format != "text" && f.format != "json" {
		return nil, nil, fmt.Errorf("--log-format %q: want text or json", f.format)
	}
	toJournal, _ := journal.StderrIsJournalStream() // in doubt, it is not
	log, flush = logging.New(os.Stderr, logging.Options{Level: level, JSON: f.format == "json", Journal: toJournal})
	logging.Capture(log)
	return log, flush, nil
}
