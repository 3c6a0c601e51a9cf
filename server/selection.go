package server

import (
	"maps"
	"slices"

	gpb "github.com/openconfig/gnmi/proto/gnmi"

	"vtpe/server/internal/schema"
)

// filter is what narrows a read besides its path.
type filter struct {
	data   gpb.GetRequest_DataType
	models []string // none means all
	depth  uint32   // 0 means any
}

func (f filter) passes(leaf *schema.Node) bool {
	if len(f.models) > 0 && !slices.Contains(f.models, leaf.Module) {
		return false
	}
	switch f.data {
	case gpb.GetRequest_CONFIG:
		return !leaf.State
	case gpb.GetRequest_STATE:
		return leaf.State
	case gpb.GetRequest_OPERATIONAL:
		// One that is described apart from its config leaf, such as mtu, has a value of its own.
		return leaf.State && (leaf.ConfigLeaf == nil || leaf.Description != leaf.ConfigLeaf.Description)
	}
	return true
}

// selection is a request resolved against the schema: which leaves, of the
// entries with which keys.
type selection struct {
	roots  []schema.Match          // what the path names; none lies within another
	keys   map[*schema.Node]string // by key leaf; absent means any
	wanted []bool                  // by node ID: a selected leaf, or above one
	owners []bool                  // by node ID: owns a selected leaf
}

// selections groups what a path names by the keys that it asks for. Only a path
// with ... before a list name that the schema has twice gives more than one.
func selections(matches []schema.Match, f filter) (all []*selection) {
	// Parents have lower IDs than their children.
	slices.SortStableFunc(matches, func(a, b schema.Match) int { return a.Node.ID - b.Node.ID })
	for _, m := range matches {
		keys := map[*schema.Node]string{}
		for i, key := range m.Keys {
			if key != "" {
				keys[m.Node.PathKeys[i]] = key
			}
		}
		i := slices.IndexFunc(all, func(s *selection) bool { return maps.Equal(s.keys, keys) })
		if i < 0 {
			size := len(schema.Get().Nodes)
			i = len(all)
			all = append(all, &selection{keys: keys, wanted: make([]bool, size), owners: make([]bool, size)})
		}
		if s := all[i]; !slices.ContainsFunc(s.roots, func(r schema.Match) bool { return r.Node.Contains(m.Node) }) {
			s.roots = append(s.roots, m)
			s.add(m.Node, f, 0)
		}
	}
	return all
}

func (s *selection) add(n *schema.Node, f filter, depth uint32) {
	if n.IsLeaf() && f.passes(n) {
		s.owners[n.Owner.ID] = true
		for m := n; m != nil; m = m.Parent {
			s.wanted[m.ID] = true
		}
	}
	if f.depth == 0 || depth < f.depth {
		for _, c := range n.Children {
			s.add(c, f, depth+1)
		}
	}
}

func (s *selection) wants(n *schema.Node) bool { return s.wanted[n.ID] }

// needs reports whether the source may supply a selected leaf.
func (s *selection) needs(src *source) bool {
	return s.owners[src.node.Owner.ID] && slices.ContainsFunc(src.node.Owner.Leaves, func(leaf *schema.Node) bool {
		return leaf.State && s.wants(leaf) && src.node.Contains(leaf)
	})
}

// scope is the part of the tree that one pass reads.
type scope struct {
	node *schema.Node // an owner, or the root
	keys []string     // of its first PathKeys; empty means any
	deep bool         // takes in the entries of the lists below
}

func everything() scope { return scope{node: schema.Root(), deep: true} }

func (sc scope) covers(owner *schema.Node) bool {
	return owner == sc.node || sc.deep && sc.node.Contains(owner)
}

// single reports whether the scope is one record.
func (sc scope) single() bool {
	return !sc.deep && len(sc.keys) == len(sc.node.PathKeys) && !slices.Contains(sc.keys, "")
}

// overlaps reports whether the scope may hold anything selected.
func (s *selection) overlaps(sc scope) bool {
	for i, key := range sc.keys {
		if want := s.keys[sc.node.PathKeys[i]]; key != "" && want != "" && key != want {
			return false
		}
	}
	return s.owners[sc.node.ID] || sc.deep && s.wants(sc.node)
}
