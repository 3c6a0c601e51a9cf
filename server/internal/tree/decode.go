package tree

import (
	"slices"
	"strings"

	"vtpe/server/internal/document"
	"vtpe/server/internal/schema"
)

// Decode returns a tree that holds v at the place that m names, and nothing
// else but the entries on the way there.
func Decode(m schema.Match, v *document.Value) (*Node, error) { return decoder{}.at(m, v) }

type decoder struct {
	skipState bool // the document is what a Get returned
}

func (d decoder) at(m schema.Match, v *document.Value) (*Node, error) {
	s, root := m.Node, New()
	if s.Parent == nil {
		return d.node(s, nil, v)
	}
	outer := m.Keys[:len(s.Parent.PathKeys)]
	var n *Node
	var err error
	if m.IsEntry() && !s.State {
		if v.Kind == document.Array && len(v.Items) == 1 {
			v = v.Items[0]
		}
		n = newNode(s)
		n.children = make([]*Node, 1)
		n.children[0], err = d.entry(s, outer, s.OwnKeys(m.Keys), v)
	} else {
		n, err = d.node(s, outer, v)
	}
	if err != nil || n == nil {
		return root, err
	}
	parent := root.Ensure(s.Parent, outer)
	if s.IsKey() && n.value != parent.Child(s).value {
		return nil, errorf(s, outer, v.Line, "%q contradicts the key in the path", schema.Text(n.value))
	}
	parent.children[s.Index] = n
	return root, nil
}

// node decodes anything but a list entry. keys are those of the lists above.
func (d decoder) node(s *schema.Node, keys []string, v *document.Value) (n *Node, err error) {
	switch {
	case s.State && d.skipState:
		return nil, nil
	case s.State:
		return nil, errorf(s, keys, v.Line, "this is state, which cannot be written")
	case v.Kind == document.Null:
		return nil, errorf(s, keys, v.Line, "null is not a value; leave the node out or delete it")
	}
	n = newNode(s)
	n.line = int32(v.Line)
	switch s.Kind {
	case schema.Leaf:
		n.value, err = scalar(s, keys, v)
	case schema.LeafList:
		n.value, err = leafList(s, keys, v)
	case schema.List:
		err = d.entries(n, keys, v)
	default:
		err = d.members(n, keys, v)
	}
	return n, err
}

// items takes a lone value for a list of one: gnmic strips the brackets.
func items(v *document.Value) []*document.Value {
	if v.Kind == document.Array || v.Kind == document.Blank {
		return v.Items
	}
	return []*document.Value{v}
}

func scalar(s *schema.Node, keys []string, v *document.Value) (any, error) {
	if v.Kind != document.Bare && v.Kind != document.Quoted {
		return nil, errorf(s, keys, v.Line, "got %s, want %s", v.Kind, s.Type)
	}
	if s.Type.Name == schema.ASNumber && v.Kind == document.Bare && strings.HasSuffix(v.Text, ".0") {
		return nil, errorf(s, keys, v.Line,
			"%.64s may be a whole number or asdot; drop the .0, or quote it for asdot", v.Text)
	}
	value, err := s.Type.Parse(v.Text)
	switch {
	case err == nil:
		return value, nil
	case s.Secret:
		return nil, errorf(s, keys, v.Line, "%w", err)
	}
	return nil, errorf(s, keys, v.Line, "%.64q: %w", v.Text, err)
}

func leafList(s *schema.Node, keys []string, v *document.Value) (any, error) {
	values, seen := []any{}, map[any]bool{}
	for _, item := range items(v) {
		if strings.Contains(item.Text, `","`) || strings.Contains(item.Text, `", "`) {
			return nil, errorf(s, keys, item.Line,
				`several values arrived as one string; with gnmic, use --update 'PATH:::json:::["a","b"]'`)
		}
		value, err := scalar(s, keys, item)
		if err != nil {
			return nil, err
		}
		if seen[value] {
			return nil, errorf(s, keys, item.Line, "%q is listed twice", schema.Text(value))
		}
		seen[value] = true
		values = append(values, value)
	}
	return values, nil
}

func (d decoder) members(n *Node, keys []string, v *document.Value) (err error) {
	if v.Kind != document.Object && v.Kind != document.Blank {
		// The text stays out of this: gnmic sends broken JSON, secrets and
		// all, as one string.
		return errorf(n.schema, keys, v.Line, "got %s, want an object", v.Kind)
	}
	for _, member := range v.Items {
		s := n.schema.Child(member.Name)
		switch {
		case s == nil:
			return errorf(n.schema, keys, member.Line, "%w", n.schema.Unknown(member.Name))
		case n.Child(s) != nil && n.Child(s).line > 0:
			return errorf(s, keys, member.Line, "given twice")
		}
		if n.children[s.Index], err = d.node(s, keys, member); err != nil {
			return err
		}
	}
	return nil
}

func (d decoder) entries(list *Node, keys []string, v *document.Value) error {
	for _, item := range items(v) {
		e, err := d.entry(list.schema, keys, nil, item)
		if err != nil {
			return err
		}
		list.children = append(list.children, e)
	}
	slices.SortStableFunc(list.children, func(a, b *Node) int { return slices.Compare(a.keys, b.keys) })
	for i := 1; i < len(list.children); i++ {
		if e := list.children[i]; slices.Equal(e.keys, list.children[i-1].keys) {
			return errorf(list.schema, append(keys, e.keys...), int(e.line), "two entries have this key")
		}
	}
	return nil
}

// entry decodes a list entry, whose keys the path may have given.
func (d decoder) entry(s *schema.Node, outer, own []string, v *document.Value) (e *Node, err error) {
	if own == nil {
		if own, err = keysIn(s, outer, v); err != nil {
			return nil, err
		}
	}
	e = newEntry(s, own)
	e.line = int32(v.Line)
	keys := slices.Concat(outer, own)
	if err := d.members(e, keys, v); err != nil {
		return nil, err
	}
	for i, key := range s.Keys {
		if got := e.children[i]; schema.Text(got.value) != own[i] {
			return nil, errorf(key, keys, int(got.line), "%q contradicts the key in the path", schema.Text(got.value))
		}
	}
	return e, nil
}

// keysIn finds an entry's keys among its members, or else under its config.
func keysIn(s *schema.Node, outer []string, v *document.Value) (own []string, err error) {
	if v.Kind != document.Object {
		return nil, errorf(s, outer, v.Line, "got %s, want an object for each entry", v.Kind)
	}
	for _, key := range s.Keys {
		given := member(v, key)
		if given == nil && key.ConfigLeaf != nil {
			given = member(member(v, key.ConfigLeaf.Parent), key.ConfigLeaf)
		}
		if given == nil {
			if i := slices.IndexFunc(v.Items, func(m *document.Value) bool { return s.Child(m.Name) == nil }); i >= 0 {
				unknown := v.Items[i]
				return nil, errorf(s, outer, unknown.Line,
					"an entry lacks its key %q: %w", key.Name, s.Unknown(unknown.Name))
			}
			return nil, errorf(s, outer, v.Line, "an entry lacks its key %q", key.Name)
		}
		value, err := scalar(key, outer, given)
		if err != nil {
			return nil, err
		}
		if value == "*" {
			return nil, errorf(key, outer, given.Line, "* is the wildcard, and cannot be a key")
		}
		own = append(own, schema.Text(value))
	}
	return own, nil
}

func member(v *document.Value, s *schema.Node) *document.Value {
	if v != nil {
		for _, m := range v.Items {
			if s.Parent.Child(m.Name) == s {
				return m
			}
		}
	}
	return nil
}
