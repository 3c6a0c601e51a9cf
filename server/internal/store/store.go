package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"vtpe/gen"
	"vtpe/internal/statedir"
	"vtpe/server/internal/tree"
)

// Options configure a Store. All but File are required.
type Options struct {
	Log  *slog.Logger
	Dir  *statedir.Dir
	File string // replaces the stored configuration when it is new or has changed

	// Authorize says whether the caller may change the running configuration,
	// which stays as it is until that change is made.
	Authorize func(ctx context.Context, running *tree.Node) error
	// Admit sees a candidate that fits the schema, and returns it or a finished
	// edit of it. atStart tells a file from a Set.
	Admit func(candidate *tree.Node, atStart bool) (*tree.Node, error)
	// Check and Apply are the router's. Apply puts everything back if it fails.
	Check, Apply func(*gen.Root) error
}

// Snapshot is one version of the running configuration.
type Snapshot struct {
	Root     *tree.Node
	replaced chan struct{}
}

// Replaced is closed once there is a newer snapshot.
func (s *Snapshot) Replaced() <-chan struct{} { return s.replaced }

// Edit changes a candidate configuration in place.
type Edit func(candidate *tree.Node) error

// ApplyError reports that a valid configuration could not be put into effect
// or stored. The old one still runs.
type ApplyError struct{ err error }

func (e ApplyError) Error() string { return e.err.Error() }
func (e ApplyError) Unwrap() error { return e.err }

// Store is the datastore. It is safe for concurrent use once started.
type Store struct {
	Options
	current atomic.Pointer[Snapshot]

	mu       sync.Mutex // one transaction at a time
	fileHash string     // of the File that was last applied
	pending  *pendingCommit
	buffer   []byte // for encoding, kept between writes
}

// Snapshot returns the running configuration. It never waits.
func (s *Store) Snapshot() *Snapshot { return s.current.Load() }

// Set runs one transaction. It returns once the result is in effect and on
// disk, or with an error and no change.
func (s *Store) Set(ctx context.Context, edit Edit) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	candidate, err := s.candidate(ctx, edit)
	if err != nil {
		return err
	}
	return s.install(candidate, nil)
}

// candidate returns the running configuration after edit, checked.
func (s *Store) candidate(ctx context.Context, edit Edit) (*tree.Node, error) {
	if err := ctx.Err(); err != nil {
		return nil, err // the client gave up while it waited its turn
	}
	running := s.Snapshot().Root
	if err := s.Authorize(ctx, running); err != nil {
		return nil, err
	}
	if s.pending != nil {
		return nil, ErrPending
	}
	candidate := running.Edit()
	if err := edit(candidate); err != nil {
		return nil, err
	}
	return s.validate(candidate, running, false)
}

func (s *Store) validate(candidate, running *tree.Node, atStart bool) (*tree.Node, error) {
	if err := candidate.KeepSecrets(running); err != nil {
		return nil, err
	}
	if err := candidate.Finish(running); err != nil {
		return nil, err
	}
	candidate, err := s.Admit(candidate, atStart)
	if err != nil {
		return nil, err
	}
	return candidate, s.Check(candidate.Bind())
}

// install makes candidate the running and the stored configuration. A backup,
// if there is one, replaces the last only once the router has accepted.
func (s *Store) install(candidate *tree.Node, backup []byte) error {
	applied := false
	apply := func() error {
		err := s.Apply(candidate.Bind())
		applied = err == nil
		return err
	}
	err := s.Dir.WriteFileIf(runningFile, s.encode(candidate), func() error {
		if backup != nil {
			return s.Dir.WriteFileIf(backupFile, backup, apply)
		}
		return apply()
	})
	if err == nil {
		s.publish(candidate)
		return nil
	}
	if running := s.Snapshot(); applied && running != nil {
		// The rename or the sync after it failed: the disk may hold either.
		undo := errors.Join(s.Apply(running.Root.Bind()), s.Dir.WriteFile(runningFile, s.encode(running.Root)))
		if undo != nil {
			err = fmt.Errorf("%w; and while restoring the old configuration: %w", err, undo)
		}
	}
	return ApplyError{err}
}

// applyAndPublish makes root the running configuration, and leaves the disk alone.
func (s *Store) applyAndPublish(root *tree.Node) error {
	if err := s.Apply(root.Bind()); err != nil {
		return ApplyError{err}
	}
	s.publish(root)
	return nil
}

func (s *Store) publish(root *tree.Node) {
	if old := s.current.Swap(&Snapshot{root, make(chan struct{})}); old != nil {
		close(old.replaced)
	}
}
