package release

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// A watch reads the PEs' totals and counters all the time, and notes each that is shown lower than before.
type watch struct {
	t       *testing.T
	mu      sync.Mutex
	highest map[string]uint64
	fallen  map[string]error
}

var runningTotal = regexp.MustCompile(`/loss/state/\w+-(sent|lost)-pkts$|/state/counters/|/drops/`)

func newWatch(t *testing.T) *watch {
	return &watch{t: t, highest: map[string]uint64{}, fallen: map[string]error{}}
}

// follow reads from the PE's daemon until that is stopped.
func (w *watch) follow(pe *node) {
	client, done := pe.daemon.Client, make(chan struct{})
	ended := pe.daemon.Done()
	look := func(ctx context.Context) error {
		tunnels, err1 := client.Read(ctx, lab.AllTunnels)
		drops, err2 := client.Read(ctx, dropsPath)
		w.note(pe.Name, tunnels)
		w.note(pe.Name, drops)
		return errors.Join(err1, err2)
	}
	rig.Must(w.t, look(rig.Context(w.t)))
	go func() {
		defer close(done)
		for lab.Sleep(w.t.Context(), 10*time.Millisecond) == nil {
			select {
			case <-ended:
				return
			default:
				_ = look(w.t.Context()) // fails while the daemon stops
			}
		}
	}()
	w.t.Cleanup(func() { <-done })
}

func (w *watch) note(pe string, leaves lab.Leaves) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for path := range leaves {
		now, isNumber := leaves.Uint(path)
		if !isNumber || !runningTotal.MatchString(path) {
			continue
		}
		name := pe + " " + path
		if now < w.highest[name] && w.fallen[name] == nil {
			w.fallen[name] = fmt.Errorf("%s fell from %d to %d", name, w.highest[name], now)
		}
		w.highest[name] = max(w.highest[name], now)
	}
}

func (w *watch) complaints() (err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.highest) == 0 {
		return errors.New("no total was seen")
	}
	for _, fall := range w.fallen {
		err = errors.Join(err, fall)
	}
	return err
}

func TestATotalThatFallsIsNoticed(t *testing.T) {
	const lost = "/loss/state/forward-lost-pkts"
	w := newWatch(t)
	for _, leaves := range []lab.Leaves{{lost: uint64(5)}, {}, {lost: uint64(9)}} {
		w.note("pe", leaves)
	}
	rig.Must(t, w.complaints())
	w.note("pe", lab.Leaves{lost: uint64(0)})
	w.note("pe", lab.Leaves{lost: uint64(9)})
	if err := w.complaints(); !strings.Contains(fmt.Sprint(err), "fell from 9 to 0") {
		t.Errorf("got %v", err)
	}
}
