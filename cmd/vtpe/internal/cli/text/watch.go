package text

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"
)

// Watch repeats a command's output until its context ends.
type Watch struct {
	Out, Errors io.Writer
	Interval    time.Duration // from the end of one reading to the start of the next
	Title       string        // empty for output that programs read, which is never redrawn
}

// Run ends with the error of a first reading that fails, since that is likely a
// mistake. Later ones are shown and tried again, so a watch outlasts a restart.
func (w Watch) Run(ctx context.Context, draw func(io.Writer) error) error {
	for first := true; ; first = false {
		var frame bytes.Buffer
		failure := draw(&frame)
		select {
		case <-ctx.Done():
			return nil
		default:
		}
		if first && failure != nil {
			return failure
		}
		if err := w.show(&frame, failure, first); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(w.Interval):
		}
	}
}

func (w Watch) show(frame *bytes.Buffer, failure error, first bool) (err error) {
	heading := fmt.Sprintf("%s  %s, every %v\n", time.Now().Format(time.TimeOnly), w.Title, w.Interval)
	height := 0
	if f, ok := w.Out.(*os.File); ok && w.Title != "" {
		_, height, _ = term.GetSize(int(f.Fd())) // none unless it is a terminal
	}
	switch {
	case height > 0 && failure != nil:
		_, err = w.Out.Write(screen([]byte(heading+"\n"+Safe(failure.Error())+"\n"), height))
	case height > 0:
		_, err = w.Out.Write(screen(append([]byte(heading+"\n"), frame.Bytes()...), height))
	case failure != nil:
		_, err = fmt.Fprintln(w.Errors, "vtpe:", Safe(failure.Error()))
	case w.Title == "":
		_, err = frame.WriteTo(w.Out)
	case first:
		_, err = fmt.Fprint(w.Out, heading, frame)
	default:
		_, err = fmt.Fprint(w.Out, "\n", heading, frame)
	}
	return err
}

// screen draws over the last frame, which flickers less than clearing it. What
// does not fit is left out, so that nothing scrolls.
func screen(frame []byte, height int) []byte {
	const home, clearLine, clearBelow, noWrap, wrap = "\x1b[H", "\x1b[K", "\x1b[J", "\x1b[?7l", "\x1b[?7h"
	out, left := []byte(noWrap+home), bytes.Count(frame, []byte("\n"))
	room := height - 1 // the cursor stays on the last line
	for line := range bytes.Lines(frame) {
		if room <= 1 && left > 1 {
			out = fmt.Appendf(out, "%s(%d more lines)\n", clearLine, left)
			break
		}
		out = append(out, clearLine...)
		out = append(out, line...)
		room--
		left--
	}
	return append(out, clearBelow+wrap...)
}
