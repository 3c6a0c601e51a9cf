package server

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"vtpe/server/internal/schema"
)

// Leaf is one value of state.
type Leaf struct {
	// Path is relative to the Source's, without keys:
	// "loss/state/forward-lost-pkts". If the Source's is that of a container, it
	// may also be relative to the list entry or top-level container around that.
	Path string
	// Value is a uint64, int64, bool, string or []string. Enumerations and
	// identities go by their bare names.
	Value any
}

// Source supplies the state under one node of the schema.
//
// The server itself mirrors every config leaf into state, defaults too; a
// Source's leaf wins over the mirror. Entries inside a list entry that is not
// configured are not shown. A leaf that does not fit the schema is dropped, and
// logged once as an error.
type Source struct {
	// Path is that of a list or container, without keys. Several Sources may
	// fill a configured entry, but a list that is only state has one.
	Path string
	// Polled says that some leaves, such as counters, change without a call of
	// [Changes.Mark], so ON_CHANGE must also look once a second.
	Polled bool
	// Implied says that a list which can be configured also has the entries that
	// Read emits without their being configured, as when they are inherited.
	Implied bool
	// Read calls emit for each entry. keys has the canonical text of every list
	// key along Path, outermost first and in YANG key order; in what Read is
	// given, "" means any. Read may emit more than it was asked for, and need
	// not emit key leaves.
	//
	// Read is called concurrently. emit does not retain its slices, but may wait
	// for a slow client, so Read must hold no lock while it calls emit.
	Read func(keys []string, emit func(keys []string, leaves []Leaf))
}

// source is a Source bound to the schema.
type source struct {
	Source
	node   *schema.Node
	leaves map[string]*schema.Node // by Leaf.Path

	log    *slog.Logger
	logged sync.Map // the leaf paths whose faults have been logged
}

func bindSources(given []Source, log *slog.Logger) (sources []*source, err error) {
	for _, g := range given {
		s := &source{Source: g, node: schema.Root().Find(g.Path), leaves: map[string]*schema.Node{}, log: log}
		sameOwner := func(o *source) bool { return o.node.Owner == s.node.Owner }
		switch {
		case s.node == nil || s.node.IsLeaf() || s.node.Path != g.Path:
			return nil, fmt.Errorf("source %q: the schema has no such list or container", g.Path)
		case s.stateOnly() && slices.ContainsFunc(sources, sameOwner):
			return nil, fmt.Errorf("source %q: a list that is only state can have one source", g.Path)
		}
		// Where the two forms of a path clash, the one from the source's own node wins.
		for _, from := range []*schema.Node{s.node.Owner, s.node} {
			for _, leaf := range s.node.Owner.Leaves {
				if leaf.State && s.node.Contains(leaf) {
					s.leaves[leaf.PathFrom(from)] = leaf
				}
			}
		}
		sources = append(sources, s)
	}
	return sources, nil
}

// stateOnly reports whether the source's entries exist without being configured.
// There may be very many, so they are never collected.
func (s *source) stateOnly() bool { return s.node.Owner.State }

type namedLeaf struct {
	path string
	node *schema.Node
}

// read visits the entries that fit want. The values are by slot, and valid
// during the visit.
func (s *source) read(want []string, wanted func(*schema.Node) bool, visit func(keys []string, values []any)) {
	values := make([]any, len(s.node.Owner.Leaves))
	var previous []namedLeaf                            // of the entry before, which as a rule has the same
	parsed := make([]parsedKey, len(s.node.Owner.Keys)) // likewise
	s.Read(slices.Clone(want), func(keys []string, leaves []Leaf) {
		if len(keys) != len(want) {
			s.logOnce("", fmt.Errorf("%d keys, want %d", len(keys), len(want)))
			return
		}
		if !schema.KeysMatch(want, keys) {
			return
		}
		clear(values)
		if (s.stateOnly() || s.Implied) && !s.fillKeys(keys, parsed, wanted, values) {
			return
		}
		for len(previous) < len(leaves) {
			previous = append(previous, namedLeaf{})
		}
		for i, l := range leaves {
			if previous[i].path != l.Path {
				previous[i] = namedLeaf{l.Path, s.leaves[l.Path]}
			}
			var err error
			if leaf := previous[i].node; leaf == nil {
				err = errors.New("no such state leaf")
			} else if wanted(leaf) {
				values[leaf.Slot], err = checkValue(leaf, l.Value)
			}
			if err != nil {
				s.logOnce(l.Path, err)
			}
		}
		visit(keys, values)
	})
}

type parsedKey struct {
	text  string
	value any // nil until there is one
}

func (s *source) fillKeys(keys []string, parsed []parsedKey, wanted func(*schema.Node) bool, values []any) bool {
	list := s.node.Owner
	for i, text := range list.OwnKeys(keys) {
		key := list.Keys[i]
		if parsed[i].value == nil || parsed[i].text != text {
			v, err := key.Type.Parse(text)
			if err != nil || schema.Text(v) != text {
				s.logOnce(key.Name, fmt.Errorf("the key %q is no canonical %s", text, key.Type))
				return false
			}
			parsed[i] = parsedKey{text, v}
		}
		if wanted(key) {
			values[key.Slot] = parsed[i].value
		}
	}
	return true
}

// checkValue returns nil with an error, and for an empty leaf-list.
func checkValue(leaf *schema.Node, v any) (any, error) {
	if leaf.Kind == schema.Leaf {
		v, err := leaf.Type.Check(v)
		if err != nil {
			return nil, err
		}
		return v, nil
	}
	texts, ok := v.([]string)
	if !ok {
		return nil, fmt.Errorf("a leaf-list takes []string, not %T", v)
	}
	if len(texts) == 0 {
		return nil, nil
	}
	values := make([]any, len(texts))
	for i, text := range texts {
		var err error
		if values[i], err = leaf.Type.Parse(text); err != nil {
			return nil, err
		}
	}
	return values, nil
}

func (s *source) logOnce(leaf string, err error) {
	if _, done := s.logged.LoadOrStore(leaf, true); !done {
		s.log.Error("state does not fit the schema", "source", s.Path, "leaf", leaf, "cause", err)
	}
}
