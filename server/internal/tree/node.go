package tree

import (
	"fmt"
	"slices"

	"vtpe/server/internal/schema"
)

// Node is a container, a list, a list entry or a leaf. The methods that read
// take nil for an absent node.
type Node struct {
	schema   *schema.Node
	value    any      // of a leaf
	keys     []string // of a list entry; nil for the list itself
	children []*Node  // by schema index; of a list, its entries in key order
	line     int32    // in the file it came from
	sealed   bool
	cache    *cache
}

// cache is what has been derived from a sealed node.
type cache struct {
	bound  any    // its struct or map in package gen
	stored []byte // the JSON of an outermost list entry
}

// Error is a fault at a place in the tree.
type Error struct {
	Path string
	Err  error
	line int // 0 if unknown; see Locate
}

func (e *Error) Error() string { return e.Path + ": " + e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

func errorf(s *schema.Node, keys []string, line int, format string, args ...any) error {
	return &Error{s.Format(keys), fmt.Errorf(format, args...), line}
}

// New returns an empty tree.
func New() *Node { return newNode(schema.Root()) }

func newNode(s *schema.Node) *Node {
	n := &Node{schema: s}
	if s.Kind == schema.Container {
		n.children = make([]*Node, len(s.Children))
	}
	return n
}

// newEntry takes keys in canonical text.
func newEntry(s *schema.Node, keys []string) *Node {
	n := &Node{schema: s, keys: slices.Clone(keys), children: make([]*Node, len(s.Children))}
	for i, key := range s.Keys {
		v, _ := key.Type.Parse(keys[i])
		n.children[i] = &Node{schema: key, value: v}
	}
	return n
}

func (n *Node) isList() bool { return n.schema.Kind == schema.List && n.keys == nil }

// Keys returns a list entry's own keys.
func (n *Node) Keys() []string { return n.keys }

// Child returns the child of a container or list entry, or nil.
func (n *Node) Child(s *schema.Node) *Node {
	if n == nil {
		return nil
	}
	return n.children[s.Index]
}

func (n *Node) search(keys []string) (int, bool) {
	return slices.BinarySearchFunc(n.children, keys, func(e *Node, keys []string) int {
		return slices.Compare(e.keys, keys)
	})
}

func (n *Node) entry(keys []string) *Node {
	if n != nil {
		if i, ok := n.search(keys); ok {
			return n.children[i]
		}
	}
	return nil
}

// Entries returns the entries of a list whose own keys fit want, in which an
// empty key fits any. The caller must not change the slice.
func (n *Node) Entries(want []string) []*Node {
	switch {
	case n == nil:
		return nil
	case len(want) == len(n.schema.Keys) && !slices.Contains(want, ""):
		if i, ok := n.search(want); ok {
			return n.children[i : i+1]
		}
		return nil
	case !slices.ContainsFunc(want, func(key string) bool { return key != "" }):
		return n.children
	}
	return slices.DeleteFunc(slices.Clone(n.children), func(e *Node) bool { return !schema.KeysMatch(want, e.keys) })
}

// Allows reports whether the when statement of n's child s, if any, holds.
func (n *Node) Allows(s *schema.Node) bool {
	return s.When == nil || n != nil && n.Value(s.When.Leaf) == s.When.Is
}

// Find returns the node for s below n; for a list, the entry. keys are the
// values of s.PathKeys, and may be nil if no list lies between. The node can be
// nil although its place exists; ok is false if an entry on the way is missing
// or a when statement does not hold.
func (n *Node) Find(s *schema.Node, keys []string) (found *Node, ok bool) {
	if s == n.schema {
		return n, true
	}
	parent, ok := n.Find(s.Parent, keys)
	if !ok || !parent.Allows(s) {
		return nil, false
	}
	if s.Kind == schema.List {
		found = parent.Child(s).entry(s.OwnKeys(keys))
		return found, found != nil
	}
	return parent.Child(s), true
}

// Value returns the value or default of a leaf below n with no list between,
// or nil.
func (n *Node) Value(leaf *schema.Node) any {
	found, ok := n.Find(leaf, nil)
	switch {
	case !ok:
		return nil
	case found == nil:
		return leaf.Default
	}
	return found.value
}

// Each visits what m names below the root n, with the values of its PathKeys.
// visit must not retain them.
func (n *Node) Each(m schema.Match, visit func(found *Node, keys []string)) {
	if m.Node.Parent == nil {
		visit(n, nil)
		return
	}
	n.Each(schema.Match{Node: m.Node.Parent, Keys: m.Keys}, func(parent *Node, keys []string) {
		switch child := parent.Child(m.Node); {
		case m.Node.Kind == schema.List:
			for _, e := range child.Entries(m.Node.OwnKeys(m.Keys)) {
				visit(e, append(keys, e.keys...))
			}
		case child != nil:
			visit(child, keys)
		}
	})
}

// Diff returns subtrees that between them hold every difference of two
// finished trees: the entries of a top-level container that is just a list, and
// other top-level containers whole.
func Diff(a, b *Node) (changed []schema.Match) {
	for _, top := range schema.Root().Children {
		x, y := a.Child(top), b.Child(top)
		if x == y {
			continue
		}
		list := top.Children[0]
		if len(top.Children) > 1 || list.Kind != schema.List {
			changed = append(changed, schema.Match{Node: top})
			continue
		}
		x, y = x.Child(list), y.Child(list)
		for _, e := range x.Entries(nil) {
			if y.entry(e.keys) != e {
				changed = append(changed, schema.Match{Node: list, Keys: e.keys})
			}
		}
		for _, e := range y.Entries(nil) {
			if x.entry(e.keys) == nil {
				changed = append(changed, schema.Match{Node: list, Keys: e.keys})
			}
		}
	}
	return changed
}
