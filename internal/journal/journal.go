package journal

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"vtpe/internal/statedir"
)

const (
	// slack is how many records of history a file may have beyond one for each entry.
	slack = 1024
	// syncDelay is how long a change may wait if nobody asks for it to be durable.
	syncDelay = time.Second
	// retryDelay is the wait after a failed write.
	retryDelay = 5 * time.Second
)

// A Journal is safe for concurrent use. Keys have no white space, and values no newline.
type Journal struct {
	dir  *statedir.Dir
	name string
	log  *slog.Logger

	writing   sync.Mutex // held across a write, which a second Sync must wait for
	records   int        // in the file
	committed bool       // the file is known to end with a commit
	failedAt  time.Time  // zero if the last write succeeded

	mu      sync.Mutex
	entries map[string]string
	dirty   map[string]struct{}
	timer   *time.Timer
	closed  bool
}

// Open reads the named file, which need not exist.
func Open(dir *statedir.Dir, name string, log *slog.Logger) (*Journal, error) {
	j := &Journal{dir: dir, name: name, log: log, entries: map[string]string{}, dirty: map[string]struct{}{}}
	data, err := dir.ReadFile(name)
	if errors.Is(err, fs.ErrNotExist) {
		return j, nil
	} else if err != nil {
		return nil, err
	}
	if j.records, j.committed, err = replay(data, j.entries); err != nil {
		return nil, fmt.Errorf("%s is damaged: %w", dir.Path(name), err)
	}
	return j, nil
}

// Entries returns a copy of the map.
func (j *Journal) Entries() map[string]string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return maps.Clone(j.entries)
}

// Set never waits for the disk.
func (j *Journal) Set(key, value string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if old, ok := j.entries[key]; !ok || old != value {
		j.entries[key] = value
		j.markDirty(key)
	}
}

// Delete never waits for the disk. A key that is absent is no change.
func (j *Journal) Delete(key string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if _, ok := j.entries[key]; ok {
		delete(j.entries, key)
		j.markDirty(key)
	}
}

func (j *Journal) markDirty(key string) {
	j.dirty[key] = struct{}{}
	j.syncAfter(syncDelay)
}

func (j *Journal) syncAfter(d time.Duration) {
	if j.timer != nil || j.closed {
		return
	}
	j.timer = time.AfterFunc(d, func() {
		j.mu.Lock()
		j.timer = nil
		j.mu.Unlock()
		j.Sync()
	})
}

// Sync returns when every change made before it is on disk. If the disk refuses,
// it logs that and goes on trying in the background: routing matters more.
func (j *Journal) Sync() {
	j.writing.Lock()
	defer j.writing.Unlock()
	if wait := retryDelay - time.Since(j.failedAt); wait > 0 {
		j.retryAfter(wait)
		return
	}
	j.write()
}

func (j *Journal) retryAfter(d time.Duration) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.syncAfter(d)
}

// Close writes what is left. Later changes are not stored.
func (j *Journal) Close() {
	j.writing.Lock()
	defer j.writing.Unlock()
	j.write()
	j.mu.Lock()
	defer j.mu.Unlock()
	j.closed = true
	if j.timer != nil {
		j.timer.Stop()
	}
}

func (j *Journal) write() {
	batch, whole := j.take()
	if batch == nil {
		return
	}
	var err error
	if whole {
		err = j.dir.WriteFile(j.name, batch)
	} else {
		err = appendSynced(j.dir.Path(j.name), batch)
	}
	switch failing := !j.failedAt.IsZero(); {
	case err != nil && !failing:
		j.log.Error("cannot store state: a restart now would not be hitless", "cause", err)
	case err == nil && failing:
		j.log.Info("state is being stored again", "file", j.dir.Path(j.name))
	}
	j.committed = err == nil
	j.failedAt = time.Time{}
	if err != nil {
		j.failedAt = time.Now()
		j.retryAfter(retryDelay)
	}
}

// take returns the next batch, if any, and whether it is to replace the file.
func (j *Journal) take() (batch []byte, whole bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.closed || len(j.dirty) == 0 && j.failedAt.IsZero() {
		return nil, false
	}
	keys := maps.Keys(j.dirty)
	j.records += len(j.dirty)
	whole = !j.committed || j.records > 2*len(j.entries)+slack
	if whole {
		keys, j.records = maps.Keys(j.entries), len(j.entries)
	}
	batch = encode(slices.Collect(keys), j.entries)
	j.dirty = map[string]struct{}{}
	return batch, whole
}

func appendSynced(path string, batch []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = f.Write(batch)
	if err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}
