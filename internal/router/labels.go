package router

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"strconv"
	"sync"
	"sync/atomic"

	"vtpe/internal/journal"
	"vtpe/internal/label"
	"vtpe/internal/statedir"
)

const (
	labelsFile   = "labels.json"
	bindingsFile = "labels.log"
)

// storedLabels says where allocation goes on after a restart. Peers may still be sending on the
// labels before it, which must not come to mean another customer.
type storedLabels struct {
	Next uint32 `json:"next"`
}

// reservation writes storedLabels behind the back of the pool, which must not wait for the disk.
type reservation struct {
	writeFile func(name string, data []byte) error
	log       *slog.Logger
	next      atomic.Uint32
	writers   sync.WaitGroup

	writing sync.Mutex // held across a write, which a second sync must wait for
	written uint32
}

func (r *reservation) note(next uint32) {
	r.next.Store(next)
	r.writers.Go(r.sync)
}

// sync returns when what has been noted is on disk, or the disk has refused it.
func (r *reservation) sync() {
	r.writing.Lock()
	defer r.writing.Unlock()
	next := r.next.Load()
	if next == r.written {
		return
	}
	r.written = next
	data, err := json.Marshal(storedLabels{Next: next})
	if err == nil {
		err = r.writeFile(labelsFile, data)
	}
	if err != nil {
		r.log.Error("cannot record which labels are in use: a restart may reuse them at once", "cause", err)
	}
}

// bindings stores whose each VPN label is.
type bindings struct{ *journal.Journal }

func labelKey(l uint32) string { return strconv.FormatUint(uint64(l), 10) }

func (b bindings) Bind(l uint32, owner string) { b.Set(labelKey(l), owner) }
func (b bindings) Unbind(l uint32)             { b.Delete(labelKey(l)) }

// openLabels returns a pool in which each VPN label of the previous run waits for its owner.
func openLabels(dir *statedir.Dir, reserved *reservation, log *slog.Logger) (*label.Pool, *journal.Journal, error) {
	var stored storedLabels
	data, err := dir.ReadFile(labelsFile)
	if err == nil {
		err = json.Unmarshal(data, &stored)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, nil, fmt.Errorf("%s is damaged: %w", dir.Path(labelsFile), err)
	}
	bound, err := journal.Open(dir, bindingsFile, log)
	if err != nil {
		return nil, nil, err
	}
	pool := label.NewPool(label.Options{
		Start: cmp.Or(stored.Next, label.FirstDynamic), Store: bindings{bound}, Reserve: reserved.note,
	})
	for key, owner := range bound.Entries() {
		l, err := strconv.ParseUint(key, 10, 32)
		if err != nil || key != labelKey(uint32(l)) || !pool.Inherit(owner, uint32(l), false) {
			return nil, nil, fmt.Errorf("%s is damaged: %.20q is no label", dir.Path(bindingsFile), key)
		}
	}
	return pool, bound, nil
}
