package rig

import (
	"fmt"
	"strings"
	"testing"

	"vtpe/internal/lab"
)

// Finish stops a node's daemon, unless that is nil, and fails the test if it ends badly.
// A test that has failed shows what the node dropped and logged.
func Finish(t testing.TB, n *lab.Node, d *lab.Daemon) {
	t.Helper()
	if d != nil {
		if t.Failed() {
			const path = "/transport/state/drops"
			drops, err := d.Read(Context(t), path)
			t.Logf("drops on %s: %v %v", n.Name, drops.Below(path), err)
		}
		if err := d.Stop(Context(t)); err != nil {
			t.Errorf("the daemon of %s ended badly: %v", n.Name, err)
		}
	}
	if strings.Contains(n.Log(), "DATA RACE") {
		t.Errorf("%s has a data race", n.Name)
	}
	if t.Failed() {
		t.Logf("log of %s:\n%s", n.Name, n.Log())
	}
}

// ExpectRestart comes before a daemon's start. Its result waits until that daemon has
// restarted gracefully, and swept.
func ExpectRestart(t testing.TB, n *lab.Node) (await func()) {
	const complete = "graceful restart is complete"
	before := len(n.Log())
	return func() {
		t.Helper()
		Eventually(t, func() error {
			if count := strings.Count(n.Log()[before:], complete); count != 1 {
				return fmt.Errorf("%s has logged %q %d times", n.Name, complete, count)
			}
			return nil
		})
	}
}
