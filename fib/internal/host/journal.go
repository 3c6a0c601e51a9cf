package host

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
)

// Store keeps a few small files for as long as the kernel keeps our objects.
type Store interface {
	ReadFile(name string) ([]byte, error)
	WriteFile(name string, data []byte) error
}

const journalFile = "kernel.json"

// The journal remembers the changes that cannot be marked as ours in the kernel itself.
type journal struct {
	Sysctls map[string]string `json:"sysctls"`        // path under /proc/sys/net to its value before
	AdminUp map[string]bool   `json:"admin-up"`       // interface to its state before
	Qdiscs  map[string]bool   `json:"qdiscs"`         // interfaces whose clsact we made
	MTUs    map[string]int    `json:"mtus,omitempty"` // interface to its MTU before

	store Store
	dirty bool
}

// openJournal starts an empty journal unless the stored one is current.
func openJournal(store Store, current bool) (*journal, error) {
	stored := new(journal)
	data, err := store.ReadFile(journalFile)
	if err == nil {
		err = json.Unmarshal(data, stored)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s in the state directory is damaged: %w", journalFile, err)
	}
	j := &journal{
		Sysctls: map[string]string{}, AdminUp: map[string]bool{}, Qdiscs: map[string]bool{}, MTUs: map[string]int{},
		store: store,
	}
	if current {
		maps.Copy(j.Sysctls, stored.Sysctls)
		maps.Copy(j.AdminUp, stored.AdminUp)
		maps.Copy(j.Qdiscs, stored.Qdiscs)
		maps.Copy(j.MTUs, stored.MTUs)
	} else {
		j.dirty = len(stored.Sysctls)+len(stored.AdminUp)+len(stored.Qdiscs)+len(stored.MTUs) > 0
	}
	return j, nil
}

func (j *journal) save() error {
	if !j.dirty {
		return nil
	}
	data, err := json.MarshalIndent(j, "", "  ")
	if err == nil {
		err = j.store.WriteFile(journalFile, data)
	}
	j.dirty = err != nil
	return err
}

// settings returns objects whose removal restores the sysctls and links.
func (j *journal) settings() []object {
	var objects []object
	for _, path := range slices.Sorted(maps.Keys(j.Sysctls)) {
		objects = append(objects, sysctl{path: path})
	}
	for name := range j.AdminUp {
		objects = append(objects, adminState{name: name})
	}
	for name := range j.MTUs {
		objects = append(objects, interfaceMTU{name: name})
	}
	return objects
}

// saveOriginal keeps the first value that it is given for a name.
func saveOriginal[V any](j *journal, m map[string]V, name string, before V) {
	if _, ok := m[name]; !ok {
		m[name], j.dirty = before, true
	}
}

// takeOriginal returns what was saved for a name, and forgets it.
func takeOriginal[V any](j *journal, m map[string]V, name string) (before V, ok bool) {
	before, ok = m[name]
	if ok {
		delete(m, name)
		j.dirty = true
	}
	return before, ok
}
