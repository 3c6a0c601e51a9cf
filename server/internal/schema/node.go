package schema

import (
	"fmt"
	"slices"
	"strings"

	"vtpe/internal/suggest"
)

// Kind is the YANG statement that made a node.
type Kind uint8

// The kinds of node.
const (
	Container Kind = iota
	List
	Leaf
	LeafList
)

// Node is a node of the schema. It never changes once loaded.
type Node struct {
	Name        string
	Path        string // without keys; empty at the root
	Module      string // whose namespace it is in
	Description string
	Units       string
	Kind        Kind
	State       bool // config false

	Parent   *Node
	Children []*Node // keys, config, state, then the rest by name
	Index    int     // among the parent's children
	ID       int     // among all nodes

	// Data is read and sent by owner: a list entry or a top-level container,
	// with every leaf below it that is not inside a further list.
	Owner  *Node
	Leaves []*Node // of an owner
	Slot   int     // of a leaf, among its owner's

	Keys       []*Node // of a list, in YANG order
	PathKeys   []*Node // of every list from the root down to this node
	Unique     []*Node // of a list: leaves in which no two entries may agree
	MaxEntries uint64  // of a list
	When       *Condition

	Type       *Type
	Default    any
	Mandatory  bool
	Secret     bool
	ConfigLeaf *Node // of a state leaf or a key: the config leaf with the same value
	Reference  *Reference

	HasReferences, HasSecrets bool // here or below
	Referenced                bool // some Reference leads here or below
}

// Condition is a when statement: the node exists only while Leaf, which lies
// below the node's parent, has the given value.
type Condition struct {
	Leaf *Node
	Is   *Enum
}

// Reference is a leafref to an entry of List. Keys are the leaves whose values
// give List's PathKeys: siblings of the referring leaf, and last that leaf.
type Reference struct {
	List *Node
	Keys []*Node
}

// IsLeaf reports whether n holds a value rather than other nodes.
func (n *Node) IsLeaf() bool { return n.Kind == Leaf || n.Kind == LeafList }

// IsKey reports whether n is a key of its parent.
func (n *Node) IsKey() bool { return n.Parent != nil && n.Index < len(n.Parent.Keys) }

// Contains reports whether m is n or lies below it.
func (n *Node) Contains(m *Node) bool {
	for m != nil && m != n {
		m = m.Parent
	}
	return m != nil
}

// PathFrom returns n's path relative to a node above it.
func (n *Node) PathFrom(above *Node) string { return n.Path[len(above.Path)+1:] }

// OwnKeys picks n's keys out of the values of PathKeys of n or of a node below.
func (n *Node) OwnKeys(keys []string) []string {
	return keys[len(n.PathKeys)-len(n.Keys) : len(n.PathKeys)]
}

// Child returns the child of that name, or nil. A module prefix is ignored.
func (n *Node) Child(name string) *Node {
	name = stripPrefix(name)
	for _, c := range n.Children {
		if c.Name == name {
			return c
		}
	}
	return nil
}

// Find follows names separated by slashes, and returns nil if one is unknown.
func (n *Node) Find(path string) *Node {
	for name := range strings.SplitSeq(strings.TrimPrefix(path, "/"), "/") {
		if name == ".." {
			n = n.Parent
		} else {
			n = n.Child(name)
		}
		if n == nil {
			return nil
		}
	}
	return n
}

// walk visits n and everything below it, parents first.
func (n *Node) walk(visit func(*Node)) {
	visit(n)
	for _, c := range n.Children {
		c.walk(visit)
	}
}

// Unknown explains that n has no child of that name, and what may be meant.
func (n *Node) Unknown(name string) error {
	if before, _, ok := strings.Cut(name, ":"); ok && n.Child(before) != nil {
		return fmt.Errorf("%q needs a space after its colon", before)
	}
	var names []string
	for _, c := range n.Children {
		names = append(names, c.Name)
	}
	if near := suggest.Nearest(stripPrefix(name), names); near != "" {
		return fmt.Errorf("unknown name %.64q; did you mean %q?", name, near)
	}
	for _, c := range n.Children {
		if c.Child(name) != nil {
			return fmt.Errorf("unknown name %.64q; did you mean \"%s/%s\"?", name, c.Name, stripPrefix(name))
		}
	}
	switch {
	case n.IsLeaf():
		return fmt.Errorf("a leaf has no %.64q below it", name)
	case slices.ContainsFunc(n.Children, func(c *Node) bool { return c.Secret }):
		// It may be the tail of a secret with an unquoted comma in it.
		return fmt.Errorf("an unknown name; want one of %s", strings.Join(names, ", "))
	}
	return fmt.Errorf("unknown name %.64q; want one of %s", name, strings.Join(names, ", "))
}

var keyEscaper = strings.NewReplacer(`\`, `\\`, `]`, `\]`)

// Format writes the gNMI string path of n, given the values of its PathKeys.
// Keys that are missing or empty are left out.
func (n *Node) Format(keys []string) string {
	if n.Parent == nil {
		return "/"
	}
	path := strings.TrimSuffix(n.Parent.Format(keys), "/") + "/" + n.Name
	for i, key := range n.Keys {
		if at := len(n.Parent.PathKeys) + i; at < len(keys) && keys[at] != "" {
			path += "[" + key.Name + "=" + keyEscaper.Replace(keys[at]) + "]"
		}
	}
	return path
}

// stripPrefix drops a module prefix.
func stripPrefix(name string) string { return name[strings.IndexByte(name, ':')+1:] }
