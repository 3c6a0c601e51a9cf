package logging

import (
	"context"
	"io"
	stdlog "log"
	"log/slog"
	"strings"

	"google.golang.org/grpc/grpclog"
)

// Capture makes log the process's: slog's default, and where package log and gRPC
// write. It must come before gRPC is used.
//
// The only other logger that is linked in is glog, for ygot's validation and
// unmarshalling, which the daemon does not call.
func Capture(log *slog.Logger) {
	slog.SetDefault(log)
	stdlog.SetOutput(Writer(log, slog.LevelWarn, "a library complains"))
	// gRPC writes an error to the writers of the lower levels too, so one of them is enough.
	grpclog.SetLoggerV2(grpclog.NewLoggerV2(io.Discard, grpcWriter{log}, io.Discard))
}

// Writer logs each write as the cause of one line, so that a library's words are never a message.
func Writer(log *slog.Logger, level slog.Level, message string) io.Writer {
	return writer{log, level, message}
}

type writer struct {
	log     *slog.Logger
	level   slog.Level
	message string
}

func (w writer) Write(text []byte) (int, error) {
	w.log.Log(context.Background(), w.level, w.message, "cause", strings.TrimSpace(string(text)))
	return len(text), nil
}

// grpcWriter takes lines like "2026/01/02 15:04:05 WARNING: text". gRPC's warnings
// are about single connections, which any stranger can make.
type grpcWriter struct{ log *slog.Logger }

func (w grpcWriter) Write(line []byte) (int, error) {
	if head, text, _ := strings.Cut(strings.TrimSpace(string(line)), ": "); strings.HasSuffix(head, "WARNING") {
		w.log.Debug("gRPC warns", "cause", text)
	} else {
		w.log.Error("gRPC reports an error", "cause", text)
	}
	return len(line), nil
}
