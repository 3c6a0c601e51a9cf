package statedir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const (
	formatFile    = "format"
	formatVersion = 1
)

// stateFiles cannot be read without knowing their format. Anything else may
// share a directory that has none yet.
var stateFiles = []string{"running.json", "kernel.json", "labels.json", "labels.log", "neighbors.log"}

// Dir is an open and locked state directory. It is safe for concurrent use.
type Dir struct {
	path    string
	handle  *os.File // holds the lock
	closed  atomic.Bool
	writers sync.Map // a *sync.Mutex for each name, whose writes share a temporary file
}

// Default returns the directory to use when the operator names none:
// /var/lib/vtpe for root, and vtpe under $XDG_STATE_HOME for anyone else.
func Default() string {
	if os.Geteuid() == 0 {
		return "/var/lib/vtpe"
	}
	if base := os.Getenv("XDG_STATE_HOME"); base != "" {
		return filepath.Join(base, "vtpe")
	}
	return filepath.Join(os.Getenv("HOME"), ".local", "state", "vtpe")
}

// Open creates the directory if need be, locks it and checks its format
// version. It fails at once if another process holds the lock.
func Open(path string) (*Dir, error) {
	d := &Dir{path: path}
	if err := d.open(); err != nil {
		return nil, errors.Join(fmt.Errorf("state directory %s: %w", path, err), d.Close())
	}
	return d, nil
}

func (d *Dir) open() (err error) {
	if err := os.MkdirAll(d.path, 0o700); err != nil {
		return err
	}
	if d.handle, err = os.Open(d.path); err != nil {
		return err
	}
	err = unix.Flock(int(d.handle.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return errors.New("in use by another vtpe; give each daemon its own --state-dir")
	} else if err != nil {
		return fmt.Errorf("lock: %w", err)
	}
	return d.checkFormat()
}

func (d *Dir) checkFormat() error {
	data, err := d.ReadFile(formatFile)
	if errors.Is(err, fs.ErrNotExist) {
		return d.initialise()
	} else if err != nil {
		return err
	}
	switch version, err := strconv.Atoi(strings.TrimSpace(string(data))); {
	case err != nil || version < 1:
		return fmt.Errorf("damaged: the file %q holds %.20q, not a version number", formatFile, data)
	case version > formatVersion:
		return fmt.Errorf("format %d is newer than this vtpe reads (%d); upgrade vtpe or use another directory",
			version, formatVersion)
	}
	return nil
}

func (d *Dir) initialise() error {
	for _, name := range stateFiles {
		if _, err := os.Lstat(d.Path(name)); err == nil {
			return fmt.Errorf("damaged: it has %s but no file %q", name, formatFile)
		}
	}
	if err := d.WriteFile(formatFile, fmt.Appendln(nil, formatVersion)); err != nil {
		return err
	}
	// The directory may be new, and is durable only once its parent is.
	parent, err := os.Open(filepath.Dir(filepath.Clean(d.path)))
	if errors.Is(err, fs.ErrPermission) {
		return nil // then someone else made it
	} else if err != nil {
		return err
	}
	defer parent.Close()
	return parent.Sync()
}

// Path returns where the named file lies, for messages.
func (d *Dir) Path(name string) string { return filepath.Join(d.path, name) }

// ReadFile returns the content of the named file, or an error that is
// [fs.ErrNotExist].
func (d *Dir) ReadFile(name string) ([]byte, error) { return os.ReadFile(d.Path(name)) }

// WriteFile replaces the named file atomically, and returns once the change is
// on disk. Only the daemon's user can read the file.
func (d *Dir) WriteFile(name string, data []byte) error {
	return d.WriteFileIf(name, data, func() error { return nil })
}

// WriteFileIf is [Dir.WriteFile] in two steps: once data is safely on disk it
// calls step, and only if that succeeds does data replace the file. A full disk
// is thus found before step runs. step may write other files.
func (d *Dir) WriteFileIf(name string, data []byte, step func() error) error {
	if d.closed.Load() {
		return fmt.Errorf("write %s: %w", d.Path(name), fs.ErrClosed)
	}
	mu, _ := d.writers.LoadOrStore(name, new(sync.Mutex))
	mu.(*sync.Mutex).Lock()
	defer mu.(*sync.Mutex).Unlock()

	// With a fixed name, crashes leave one stray file at most.
	temp := d.Path("." + name + ".new")
	err := writeSynced(temp, data)
	if err == nil {
		err = step()
	}
	if err == nil {
		err = os.Rename(temp, d.Path(name))
	}
	if err != nil {
		os.Remove(temp)
		return err
	}
	return d.handle.Sync()
}

func writeSynced(path string, data []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC|unix.O_NOFOLLOW, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// Remove deletes the named file durably. A file that is absent is no error.
func (d *Dir) Remove(name string) error {
	if d.closed.Load() {
		return fmt.Errorf("remove %s: %w", d.Path(name), fs.ErrClosed)
	}
	if err := os.Remove(d.Path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return d.handle.Sync()
}

// Close releases the lock. Closing again does nothing.
func (d *Dir) Close() error {
	if d.handle == nil || d.closed.Swap(true) {
		return nil
	}
	// A child between fork and exec shares the descriptor, and would keep
	// the lock past a plain close.
	return errors.Join(unix.Flock(int(d.handle.Fd()), unix.LOCK_UN), d.handle.Close())
}
