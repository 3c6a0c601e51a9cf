package lab

import (
	"context"
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// A Lab owns a core router and all that is attached to it.
type Lab struct {
	// Dir is scratch space that vanishes with the lab. Root's other
	// processes can use the path too.
	Dir string

	binary   string
	core     *Host
	underlay underlay
	streams  atomic.Uint64 // the last StreamID given out

	mu      sync.Mutex
	closers []func()
}

// New makes a lab whose daemons are the given vtpe executable.
func New(binary string) (*Lab, error) {
	l := &Lab{binary: binary, underlay: underlay4}
	if err := l.open(); err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

func (l *Lab) open() error {
	scratch, err := detachedMount("tmpfs")
	if err != nil {
		return fmt.Errorf("make a scratch file system: %w", err)
	}
	l.onClose(func() { unix.Close(scratch) })
	l.Dir = descriptorPath(scratch)

	l.core, err = l.addRouter("core")
	return err
}

// Close kills the lab's processes and releases all that it holds.
func (l *Lab) Close() {
	l.mu.Lock()
	closers := l.closers
	l.closers = nil
	l.mu.Unlock()
	for _, release := range slices.Backward(closers) {
		release()
	}
}

func (l *Lab) onClose(release func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closers = append(l.closers, release)
}

// detachedMount returns the root of a file system that is mounted nowhere.
func detachedMount(kind string) (int, error) {
	fs, err := unix.Fsopen(kind, unix.FSOPEN_CLOEXEC)
	if err != nil {
		return 0, err
	}
	defer unix.Close(fs)
	if err := unix.FsconfigCreate(fs); err != nil {
		return 0, err
	}
	return unix.Fsmount(fs, unix.FSMOUNT_CLOEXEC, 0)
}

// descriptorPath names one of our descriptors for other processes.
func descriptorPath(fd int) string {
	return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), fd)
}

// Until calls check until it returns nil. If ctx ends first, the error has
// the last one that check returned.
func Until(ctx context.Context, check func() error) error {
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		err := check()
		if err == nil {
			return nil
		}
		if Sleep(ctx, pause) != nil {
			return fmt.Errorf("%w: %w", context.Cause(ctx), err)
		}
	}
}

// Sleep waits for d to pass, or returns the reason that ctx ended first.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}
