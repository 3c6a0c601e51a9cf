package tree

import (
	"reflect"
	"slices"

	"vtpe/server/internal/schema"
)

// editable returns n if it is the editor's, and otherwise a copy that is.
func (n *Node) editable() *Node {
	if !n.sealed {
		return n
	}
	return &Node{schema: n.schema, value: n.value, keys: n.keys, children: slices.Clone(n.children), line: n.line}
}

// Edit returns a tree equal to the root n on which the editing methods may be
// called. n itself stays as it is, if it was finished.
func (n *Node) Edit() *Node { return n.editable() }

// Ensure is [Node.Find] for an editor: it makes what is missing, and returns a
// node that may be edited.
func (n *Node) Ensure(s *schema.Node, keys []string) *Node {
	if s == n.schema {
		return n
	}
	child := n.Ensure(s.Parent, keys).ensureChild(s)
	if s.Kind != schema.List {
		return child
	}
	i, ok := child.search(s.OwnKeys(keys))
	if !ok {
		child.children = slices.Insert(child.children, i, newEntry(s, s.OwnKeys(keys)))
	}
	child.children[i] = child.children[i].editable()
	return child.children[i]
}

func (n *Node) ensureChild(s *schema.Node) *Node {
	if n.children[s.Index] == nil {
		n.children[s.Index] = newNode(s)
	}
	n.children[s.Index] = n.children[s.Index].editable()
	return n.children[s.Index]
}

// Put sets a leaf below n to a canonical value.
func (n *Node) Put(leaf *schema.Node, keys []string, value any) { n.Ensure(leaf, keys).value = value }

// Delete removes whatever m names below the root n. Keys stay with their entry.
func (n *Node) Delete(m schema.Match) {
	switch {
	case m.Node.Parent == nil:
		clear(n.children)
		return
	case m.Node.IsKey():
		return
	}
	// Find first and edit after, so that only what loses something is copied.
	var parents [][]string
	n.Each(schema.Match{Node: m.Node.Parent, Keys: m.Keys}, func(parent *Node, keys []string) {
		child := parent.Child(m.Node)
		if child != nil && (!child.isList() || len(child.Entries(m.Node.OwnKeys(m.Keys))) > 0) {
			parents = append(parents, slices.Clone(keys))
		}
	})
	for _, keys := range parents {
		parent := n.Ensure(m.Node.Parent, keys)
		if m.Node.Kind != schema.List {
			parent.children[m.Node.Index] = nil
			continue
		}
		list, want := parent.ensureChild(m.Node), m.Node.OwnKeys(m.Keys)
		if i, ok := list.search(want); ok {
			list.children = slices.Delete(list.children, i, i+1)
		} else {
			list.children = slices.DeleteFunc(list.children, func(e *Node) bool {
				return schema.KeysMatch(want, e.keys)
			})
		}
	}
}

// Merge adds all of the tree from, which it consumes, to the root n. Where both
// have a leaf or leaf-list, from wins.
func (n *Node) Merge(from *Node) {
	n.merge(from, nil, func(*Node, *Node, []string) {})
}

// Union is [Node.Merge] for trees that must not contradict each other.
func (n *Node) Union(from *Node) (err error) {
	n.merge(from, nil, func(old, leaf *Node, keys []string) {
		if err == nil && !reflect.DeepEqual(old.value, leaf.value) {
			err = errorf(leaf.schema, keys, int(leaf.line), "given twice, with different values")
		}
	})
	return err
}

func (n *Node) merge(from *Node, keys []string, overwriting func(old, leaf *Node, keys []string)) *Node {
	switch {
	case from == nil:
		return n
	case n == nil:
		return from
	case n.schema.IsLeaf():
		overwriting(n, from, keys)
		return from
	}
	n = n.editable()
	if !n.isList() {
		keys = append(keys, n.keys...)
		for i, childNode := range from.children {
			n.children[i] = n.children[i].merge(childNode, keys, overwriting)
		}
		return n
	}
	for _, e := range from.children {
		if i, ok := n.search(e.keys); ok {
			n.children[i] = n.children[i].merge(e, keys, overwriting)
		} else {
			n.children = slices.Insert(n.children, i, e)
		}
	}
	return n
}

// Hidden is what readers get in the place of a secret.
const Hidden = "(hidden)"

// KeepSecrets gives each secret that was written as [Hidden] below the root n
// the value that it has in the tree old.
func (n *Node) KeepSecrets(old *Node) error { return n.keepSecrets(old, nil) }

func (n *Node) keepSecrets(old *Node, keys []string) error {
	if n == nil || n.sealed || !n.schema.HasSecrets {
		return nil
	}
	if n.schema.Secret && n.value == Hidden {
		stored, _ := old.Find(n.schema, keys)
		if stored == nil {
			return errorf(n.schema, keys, int(n.line),
				"%q keeps the stored secret, but there is none; give the secret itself", Hidden)
		}
		n.value = stored.value
	}
	keys = append(keys, n.keys...)
	for _, childNode := range n.children {
		if err := childNode.keepSecrets(old, keys); err != nil {
			return err
		}
	}
	return nil
}
