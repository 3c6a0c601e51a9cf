package schema

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"sync"

	goyang "github.com/openconfig/goyang/pkg/yang"

	"vtpe/yang"
)

// Schema is a set of modules.
type Schema struct {
	root    *Node
	Nodes   []*Node // by ID
	Modules []Module
}

// Module describes a YANG module.
type Module struct{ Name, Organization, Revision string }

// Get returns the schema of the embedded modules.
var Get = sync.OnceValue(func() *Schema {
	s, err := load(yang.Modules)
	if err != nil {
		panic("embedded YANG modules: " + err.Error())
	}
	return s
})

// Root returns the root of the embedded schema.
func Root() *Node { return Get().root }

type loader struct {
	Schema
	entries []*goyang.Entry // by ID
}

func load(files fs.FS) (*Schema, error) {
	modules, err := parse(files)
	if err != nil {
		return nil, err
	}
	var l loader
	top := &goyang.Entry{Kind: goyang.DirectoryEntry, Dir: map[string]*goyang.Entry{}}
	for _, m := range modules {
		l.Modules = append(l.Modules, Module{m.Name, m.Organization.Name, m.Current()})
		maps.Copy(top.Dir, goyang.ToEntry(m).Dir)
	}
	l.root = l.add(top, nil)
	// Types come before rules, which read the types of other nodes.
	for _, step := range []func(*Node) error{l.refuseUnsupported, l.resolveType, l.resolveRules} {
		for _, n := range l.Nodes[1:] {
			if err := step(n); err != nil {
				return nil, fmt.Errorf("%s: %w", n.Path, err)
			}
		}
	}
	return new(l.Schema), nil // a copy, or the loader would keep all of goyang's trees alive
}

func parse(files fs.FS) ([]*goyang.Module, error) {
	names, err := fs.Glob(files, "*.yang")
	if err != nil {
		return nil, err
	}
	set := goyang.NewModules()
	set.ParseOptions.StoreUses = true
	var modules []*goyang.Module
	for _, name := range names {
		text, err := fs.ReadFile(files, name)
		if err != nil {
			return nil, err
		}
		if err := set.Parse(string(text), name); err != nil {
			return nil, err
		}
		module := set.Modules[strings.TrimSuffix(name, ".yang")]
		if err := refuseUnseen(module.Statement()); err != nil {
			return nil, err
		}
		modules = append(modules, module)
	}
	return modules, errors.Join(set.Process()...)
}

// add makes the nodes for e and all below it.
func (l *loader) add(e *goyang.Entry, parent *Node) *Node {
	n := &Node{
		Name: e.Name, Description: strings.Join(strings.Fields(e.Description), " "), Parent: parent,
		ID: len(l.Nodes), State: e.ReadOnly(), Mandatory: e.Mandatory == goyang.TSTrue,
		Secret: slices.ContainsFunc(e.Exts, func(s *goyang.Statement) bool {
			return stripPrefix(s.Keyword) == "secret"
		}),
	}
	l.Nodes = append(l.Nodes, n)
	l.entries = append(l.entries, e)
	switch {
	case e.IsList():
		n.Kind, n.MaxEntries = List, e.ListAttr.MaxElements
	case e.IsLeafList():
		n.Kind = LeafList
	case e.IsLeaf():
		n.Kind = Leaf
	}
	if parent != nil {
		n.Path, n.Index, n.Owner = parent.Path+"/"+n.Name, len(parent.Children), parent.Owner
		if n.Kind == List || parent.Parent == nil {
			n.Owner = n
		}
	}
	if n.IsLeaf() {
		n.Slot = len(n.Owner.Leaves)
		n.Owner.Leaves = append(n.Owner.Leaves, n)
	}

	keys := strings.Fields(e.Key)
	first := append(slices.Clone(keys), "config", "state")
	rank := func(name string) uint { return uint(slices.Index(first, name)) } // the rest wrap round to last
	for _, name := range slices.SortedFunc(maps.Keys(e.Dir), func(a, b string) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a, b))
	}) {
		n.Children = append(n.Children, l.add(e.Dir[name], n))
	}
	n.Keys = n.Children[:len(keys)]
	return n
}
