package tree

import (
	"slices"

	"vtpe/server/internal/schema"
)

// Finish ends the editing of the root n: it fills in the keys under config,
// drops what is empty, checks every rule of the schema and seals the tree. An
// error is an *[Error], after which the tree must be discarded.
//
// before is the finished tree that n was edited from, or nil.
func (n *Node) Finish(before *Node) error {
	if _, err := n.normalize(nil); err != nil {
		return err
	}
	c := checker{root: n}
	for _, top := range n.schema.Children {
		c.targetsChanged = c.targetsChanged || top.Referenced && n.Child(top) != before.Child(top)
	}
	if err := c.check(n.schema, n, nil, n.line); err != nil {
		return err
	}
	n.seal()
	return nil
}

// normalize returns nil if n holds nothing.
func (n *Node) normalize(keys []string) (_ *Node, err error) {
	if n == nil || n.sealed {
		return n, nil
	}
	if n.schema.IsLeaf() {
		if values, ok := n.value.([]any); ok && len(values) == 0 {
			return nil, nil
		}
		return n, nil
	}
	keys = append(keys, n.keys...)
	for i := range n.keys {
		configLeaf, value := n.schema.Keys[i].ConfigLeaf, n.children[i].value
		switch found, _ := n.Find(configLeaf, nil); {
		case found == nil:
			n.Put(configLeaf, nil, value)
		case found.value != value:
			return nil, errorf(configLeaf, keys, int(found.line),
				"%q contradicts the entry's key", schema.Text(found.value))
		}
	}
	empty := true
	for i, childNode := range n.children {
		if n.children[i], err = childNode.normalize(keys); err != nil {
			return nil, err
		}
		empty = empty && n.children[i] == nil
	}
	if empty {
		return nil, nil
	}
	return n, nil
}

func (n *Node) seal() {
	if n != nil && !n.sealed {
		n.sealed = true
		for _, childNode := range n.children {
			childNode.seal()
		}
	}
}

type checker struct {
	root           *Node
	targetsChanged bool // so references from sealed nodes may have broken
}

// check takes a container or list entry. n is nil for an absent container,
// which may still lack a mandatory leaf; line is then that of its parent.
func (c checker) check(s *schema.Node, n *Node, keys []string, line int32) error {
	if n != nil {
		if n.sealed && (!c.targetsChanged || !s.HasReferences) {
			return nil
		}
		keys = append(keys, n.keys...)
		if n.line > 0 {
			line = n.line
		}
	}
	for _, child := range s.Children {
		var err error
		switch childNode := n.Child(child); {
		case child.State:
		case !n.Allows(child):
			if childNode != nil {
				err = errorf(child, keys, int(childNode.line),
					"allowed only where %s is %s", child.When.Leaf.Name, child.When.Is)
			}
		case child.Kind == schema.Container:
			err = c.check(child, childNode, keys, line)
		case childNode == nil && child.Mandatory:
			err = errorf(child, keys, int(line), "missing; want %s", child.Type)
		case childNode == nil:
		case child.Kind == schema.List:
			err = c.checkList(childNode, keys)
		case child.Reference != nil:
			err = c.checkReference(n, childNode, keys)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c checker) checkList(list *Node, keys []string) error {
	s := list.schema
	if list.sealed && (!c.targetsChanged || !s.HasReferences) {
		return nil
	}
	if uint64(len(list.children)) > s.MaxEntries {
		return errorf(s, keys, int(list.line), "%d entries, where the limit is %d", len(list.children), s.MaxEntries)
	}
	for _, e := range list.children {
		if err := c.check(s, e, keys, list.line); err != nil {
			return err
		}
	}
	for _, leaf := range s.Unique {
		if err := checkUnique(list, leaf, keys); err != nil {
			return err
		}
	}
	return nil
}

// checkUnique reports the duplicate that is new. Sealed values are known to differ.
func checkUnique(list *Node, leaf *schema.Node, keys []string) error {
	fresh := map[any]*Node{}
	for _, sealed := range []bool{false, true} {
		for _, e := range list.children {
			if e.sealed && !sealed {
				continue
			}
			found, _ := e.Find(leaf, nil)
			if found == nil || found.sealed != sealed {
				continue
			}
			if duplicate := fresh[found.value]; duplicate != nil {
				other, _ := duplicate.Find(leaf, nil)
				if !sealed && other.line < found.line {
					duplicate, e, other = e, duplicate, found
				}
				return errorf(leaf, slices.Concat(keys, duplicate.keys), int(other.line),
					"%s is also used by %s", schema.Text(found.value), list.schema.Format(slices.Concat(keys, e.keys)))
			}
			if !sealed {
				fresh[found.value] = e
			}
		}
		if len(fresh) == 0 {
			break
		}
	}
	return nil
}

func (c checker) checkReference(parent, leaf *Node, keys []string) error {
	ref := leaf.schema.Reference
	var target []string
	for _, key := range ref.Keys {
		sibling := parent.Child(key)
		if sibling == nil {
			return errorf(leaf.schema, keys, int(leaf.line), "means nothing without %q beside it", key.Name)
		}
		target = append(target, schema.Text(sibling.value))
	}
	if _, ok := c.root.Find(ref.List, target); !ok {
		return errorf(leaf.schema, keys, int(leaf.line),
			"refers to %s, which is not configured", ref.List.Format(target))
	}
	return nil
}
