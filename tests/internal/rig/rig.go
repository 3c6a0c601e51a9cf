package rig

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"vtpe/fib"
	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
)

// Patience bounds each wait. Only a failing test uses it up.
const Patience = 90 * time.Second

// Context returns a context for one wait.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	t.Cleanup(cancel)
	return ctx
}

// Must ends the test if there is an error.
func Must(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// Eventually waits until check returns nil.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	Must(t, lab.Until(Context(t), check))
}

// supported is asked once, since it has the kernel verify the whole datapath.
var supported = sync.OnceValue(fib.Supported)

// NewLab returns a lab that closes with the test.
func NewLab(t testing.TB, binary string) *lab.Lab {
	t.Helper()
	labtest.NeedRoot(t)
	if err := supported(); err != nil {
		labtest.Missing(t, "needs another kernel: %v", err)
	}
	l, err := lab.New(binary)
	Must(t, err)
	t.Cleanup(l.Close)
	return l
}

// AddNode adds a node with the address 192.0.2.number.
func AddNode(t testing.TB, l *lab.Lab, number uint8, link lab.Link) *lab.Node {
	t.Helper()
	n, err := l.AddNode(fmt.Sprint("node", number), number, link)
	Must(t, err)
	return n
}

// WriteFile writes a file that lasts as long as the test, and returns its path.
func WriteFile(t testing.TB, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	Must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// Spawn runs a program in a host for the rest of the test, and shows its output if that fails.
func Spawn(t testing.TB, h *lab.Host, cmd *exec.Cmd) *lab.Process {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	Must(t, err)
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	p, err := h.Spawn(cmd)
	Must(t, err)
	t.Cleanup(func() {
		p.Kill()
		if t.Failed() {
			text, _ := os.ReadFile(log.Name())
			t.Logf("output of %s on %s:\n%s", filepath.Base(cmd.Path), h.Name, text)
		}
	})
	return p
}
