package server

import (
	"cmp"
	"slices"

	"vtpe/server/internal/schema"
	"vtpe/server/internal/tree"
)

// record is the selected data of one owner: a list entry or a top-level
// container, less the lists inside it. It is valid while it is being visited.
type record struct {
	owner  *schema.Node
	keys   []string // the values of owner.PathKeys
	values []any    // by slot; nil where absent or not selected
}

// pass is one reading of a selection within a scope.
type pass struct {
	sources []*source
	root    *tree.Node
	sel     *selection
	scope   scope
	visit   func(record) error

	fetched map[*source]map[string][]any // the state of configured entries, by joined keys
}

// read visits every record that exists, even if it has no selected value now.
// It stops at the first error from visit.
func (s *Server) read(root *tree.Node, sel *selection, sc scope, visit func(record) error) error {
	if !sel.overlaps(sc) {
		return nil
	}
	p := pass{s.sources, root, sel, sc, visit, map[*source]map[string][]any{}}
	if err := p.descend(schema.Root(), root, nil); err != nil {
		return err
	}
	for _, src := range s.sources {
		if (src.stateOnly() || src.Implied) && sc.covers(src.node.Owner) && sel.needs(src) {
			if err := p.stream(src); err != nil {
				return err
			}
		}
	}
	return nil
}

// want returns the keys that both the selection and the scope ask of n.
func (p *pass) want(n *schema.Node) []string {
	keys := make([]string, len(n.PathKeys))
	copy(keys, p.scope.keys)
	for i, key := range n.PathKeys {
		keys[i] = cmp.Or(keys[i], p.sel.keys[key])
	}
	return keys
}

// descend walks the configured entries below the container or entry n.
func (p *pass) descend(s *schema.Node, n *tree.Node, keys []string) error {
	for _, c := range s.Children {
		inScope := c.Contains(p.scope.node) || p.scope.deep && p.scope.node.Contains(c)
		if c.IsLeaf() || c.State || !p.sel.wants(c) || !inScope || !n.Allows(c) {
			continue
		}
		nodes := []*tree.Node{n.Child(c)}
		if c.Kind == schema.List {
			nodes = n.Child(c).Entries(c.OwnKeys(p.want(c)))
		}
		for _, node := range nodes {
			keys := keys
			if c.Kind == schema.List {
				keys = append(keys, node.Keys()...)
			}
			if p.sel.owners[c.ID] && p.scope.covers(c) {
				if err := p.visit(p.configured(c, node, keys)); err != nil {
					return err
				}
			}
			if err := p.descend(c, node, keys); err != nil {
				return err
			}
		}
	}
	return nil
}

// configured makes the record of a configured entry: its configuration, the
// mirror of that in state, and over the mirror what the sources say.
func (p *pass) configured(owner *schema.Node, n *tree.Node, keys []string) record {
	if owner.Kind != schema.List {
		n = p.root // a top-level container may be absent, and still has defaults
	}
	values := make([]any, len(owner.Leaves))
	for _, leaf := range owner.Leaves {
		switch {
		case !p.sel.wants(leaf):
		case !leaf.State:
			values[leaf.Slot] = n.Value(leaf)
		case leaf.ConfigLeaf != nil:
			values[leaf.Slot] = n.Value(leaf.ConfigLeaf)
		}
	}
	for _, src := range p.sources {
		if src.node.Owner != owner {
			continue
		}
		for slot, v := range p.fetch(src)[joinKeys(keys)] {
			if _, allowed := n.Find(owner.Leaves[slot], nil); v != nil && allowed {
				values[slot] = v
			}
		}
	}
	for slot, v := range values {
		if v != nil && owner.Leaves[slot].Secret {
			values[slot] = tree.Hidden
		}
	}
	return record{owner, keys, values}
}

// fetch reads a source of configured entries, once in a pass.
func (p *pass) fetch(src *source) map[string][]any {
	entries, done := p.fetched[src]
	if !done {
		entries = map[string][]any{}
		if p.sel.needs(src) {
			src.read(p.want(src.node), p.sel.wants, func(keys []string, values []any) {
				entries[joinKeys(keys)] = slices.Clone(values)
			})
		}
		p.fetched[src] = entries
	}
	return entries
}

// stream passes on the entries of a list that is only state, or those that are
// implied, as they come.
func (p *pass) stream(src *source) (err error) {
	list, anchor := src.node.Owner, src.node.Owner.Parent
	for anchor.State {
		anchor = anchor.Parent
	}
	src.read(p.want(list), p.sel.wants, func(keys []string, values []any) {
		if src.Implied {
			if _, configured := p.root.Find(list, keys); configured {
				return // descend has visited it
			}
		}
		// This also hides what a Set has caused before it is accepted.
		if _, configured := p.root.Find(anchor, keys); configured && err == nil {
			err = p.visit(record{list, keys, values})
		}
	})
	return err
}
