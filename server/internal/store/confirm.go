package store

import (
	"context"
	"errors"
	"time"

	"vtpe/server/internal/tree"
)

// rollbackRetry is the wait after a rollback that the router refused.
const rollbackRetry = 5 * time.Second

// Errors of commit-confirmed.
var (
	ErrPending    = errors.New("a commit is waiting to be confirmed; confirm or cancel it first")
	ErrNotPending = errors.New("no commit is waiting to be confirmed; it may have been rolled back")
	errWrongID    = errors.New("the commit that is waiting has another id")
)

type pendingCommit struct {
	id       string
	previous *tree.Node
	timer    *time.Timer
	failure  string // why the last rollback failed
}

// Commit is [Store.Set] as a commit-confirmed: the result is rolled back after the given
// time, or by a restart, unless it is confirmed.
func (s *Store) Commit(ctx context.Context, id string, within time.Duration, edit Edit) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	previous := s.Snapshot().Root
	candidate, err := s.candidate(ctx, edit)
	if err != nil {
		return err
	}
	if err := s.applyAndPublish(candidate); err != nil {
		return err
	}
	s.startRollbackTimer(id, previous, within)
	return nil
}

// Confirm stores the pending commit. If that fails it stays pending.
func (s *Store) Confirm(ctx context.Context, id string) error {
	return s.withPending(ctx, id, func() error {
		if err := s.Dir.WriteFile(runningFile, s.encode(s.Snapshot().Root)); err != nil {
			return ApplyError{err}
		}
		s.clearPending()
		return nil
	})
}

// Cancel rolls the pending commit back now.
func (s *Store) Cancel(ctx context.Context, id string) error {
	return s.withPending(ctx, id, s.rollBack)
}

// Extend gives the pending commit a new time to be confirmed in, from now.
func (s *Store) Extend(ctx context.Context, id string, within time.Duration) error {
	return s.withPending(ctx, id, func() error {
		s.startRollbackTimer(id, s.pending.previous, within)
		return nil
	})
}

// Close rolls back a pending commit: forwarding outlives the daemon, and no
// timer would be left to undo it.
func (s *Store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pending == nil {
		return nil
	}
	defer s.clearPending()
	s.Log.Warn("rolling back an unconfirmed commit before stopping", "id", s.pending.id)
	return s.rollBack()
}

func (s *Store) withPending(ctx context.Context, id string, do func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch err := s.Authorize(ctx, s.Snapshot().Root); {
	case err != nil:
		return err
	case s.pending == nil:
		return ErrNotPending
	case s.pending.id != id:
		return errWrongID
	}
	return do()
}

func (s *Store) startRollbackTimer(id string, previous *tree.Node, within time.Duration) {
	s.clearPending()
	p := &pendingCommit{id: id, previous: previous}
	p.timer = time.AfterFunc(within, func() { s.expire(p) })
	s.pending = p
}

func (s *Store) expire(p *pendingCommit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pending != p {
		return // confirmed, cancelled or extended while the timer fired
	}
	if err := s.rollBack(); err != nil {
		if err.Error() != p.failure {
			s.Log.Error("cannot roll back an unconfirmed commit", "id", p.id, "retry", rollbackRetry, "cause", err)
		}
		s.startRollbackTimer(p.id, p.previous, rollbackRetry)
		s.pending.failure = err.Error()
		return
	}
	s.Log.Warn("commit not confirmed in time, and rolled back", "id", p.id)
}

func (s *Store) rollBack() error {
	err := s.applyAndPublish(s.pending.previous)
	if err == nil {
		s.clearPending()
	}
	return err
}

func (s *Store) clearPending() {
	if s.pending != nil {
		s.pending.timer.Stop()
		s.pending = nil
	}
}
