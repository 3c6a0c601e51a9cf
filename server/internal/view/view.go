package view

import (
	"fmt"
	"path"
	"sync"

	"vtpe/server/internal/schema"
)

// Reader visits the entries that a query is about: those that are configured,
// then those that are only state. keys narrow the list's path, outermost first;
// one that is empty or left off means any. It is safe for concurrent use, and
// holds no lock during a visit.
type Reader func(q *Query, visit func(Entry), keys ...string)

// Query names leaves of one list or top-level container.
type Query struct {
	leaves func() []*schema.Node
	index  map[string]int
}

// NewQuery takes a list and leaves of it, as package model names them.
// It is for package variables, and so leaves the schema
// unloaded. The first use panics on a name that the schema lacks.
func NewQuery(list string, leaves ...string) *Query {
	q := &Query{sync.OnceValue(func() []*schema.Node { return find(list, leaves) }), map[string]int{}}
	for i, name := range leaves {
		q.index[name] = i
	}
	return q
}

// LeavesIn returns the paths of the leaves in a container of a list, or with "" in the whole entry.
// Those inside a further list are left out. It loads the schema.
func LeavesIn(list, container string) (paths []string) {
	owner := schema.Root().Find(list)
	within := schema.Root().Find(path.Join(list, container))
	for _, leaf := range owner.Leaves {
		if within.Contains(leaf) {
			paths = append(paths, leaf.PathFrom(owner))
		}
	}
	return paths
}

func find(list string, names []string) (leaves []*schema.Node) {
	at := schema.Root().Find(list)
	if at == nil || len(names) == 0 {
		panic(fmt.Sprintf("view: want a path in the schema and some leaves, not %s %q", list, names))
	}
	for _, name := range names {
		leaf := at.Find(name)
		if leaf == nil || !leaf.IsLeaf() || leaf.Owner != at.Owner {
			panic(fmt.Sprintf("view: %s has no leaf %s of its own", list, name))
		}
		leaves = append(leaves, leaf)
	}
	return leaves
}

// Leaves returns the query's leaves, in the order in which they were named.
func (q *Query) Leaves() []*schema.Node { return q.leaves() }

// Owner returns the list or container that has the leaves.
func (q *Query) Owner() *schema.Node { return q.leaves()[0].Owner }

// Entry is one entry of a list. Its slices are valid during the visit.
type Entry struct {
	Query *Query
	// Keys has the text of every list key along the path, outermost first.
	Keys []string
	// Values follows the order of the query's leaves. Each is a uint64, int64,
	// bool, string or []any, or nil if absent. Enumerations go by their names.
	Values []any
}

// Value returns the value of a leaf, named as it was to NewQuery.
func (e Entry) Value(leaf string) any {
	i, ok := e.Query.index[leaf]
	if !ok {
		panic("view: the query has no leaf " + leaf)
	}
	return e.Values[i]
}

// Uint returns an unsigned leaf, and whether it is present.
func (e Entry) Uint(leaf string) (uint64, bool) {
	v, ok := e.Value(leaf).(uint64)
	return v, ok
}

// Bool reports whether a leaf is present and true.
func (e Entry) Bool(leaf string) bool { return e.Value(leaf) == true }

// Text returns a string or an enumeration's name, or "" if it is absent.
func (e Entry) Text(leaf string) string {
	v, _ := e.Value(leaf).(string)
	return v
}
