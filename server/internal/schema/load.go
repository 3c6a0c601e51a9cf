package schema

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"

	goyang "github.com/openconfig/goyang/pkg/yang"

	"vtpe/yang"
)

// Schema is a set of modules.
type Schema struct {
	Root    *Node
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
func Root() *Node { return Get().Root }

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
	l.Root = l.add(top, nil)
	// Types come before rules, which read the types of other nodes.
	for _, step := range []func(*Node) error{l.refuseUnsupported, l.resolveType, l.resolveRules} {
		for _, n := range l.Nodes[1:] {
			if err := step(n); err != nil {
				return nil, fmt.Errorf("%s: %w", n.Path, err)
			}
		}
	}
	return &l.Schema, nil
}

func parse(files fs.FS) ([]*goyang.Module, error) {
	names, err := fs.Glob(files, "*.yang")
	if err != nil {
		return nil, err
	}
	set := goyang.NewModules()
	var modules []*goyang.Module
	for _, name := range names {
		text, err := fs.ReadFile(files, name)
		if err != nil {
			return nil, err
		}
		if err := set.Parse(string(text), name); err != nil {
			return nil, err
		}
		modules = append(modules, set.Modules[strings.TrimSuffix(name, ".yang")])
	}
	return modules, errors.Join(set.Process()...)
}

// add makes the nodes for e and all below it.
func (l *loader) add(e *goyang.Entry, parent *Node) *Node {
	n := &Node{
		Name: e.Name, Description: strings.Join(strings.Fields(e.Description), " "), Parent: parent,
		ID: len(l.Nodes), State: e.ReadOnly(), Mandatory: e.Mandatory == goyang.TSTrue,
		Secret: slices.ContainsFunc(e.Exts, func(s *goyang.Statement) bool { return bare(s.Keyword) == "secret" }),
	}
	l.Nodes, l.entries = append(l.Nodes, n), append(l.entries, e)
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
		n.Slot, n.Owner.Leaves = len(n.Owner.Leaves), append(n.Owner.Leaves, n)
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

func (l *loader) refuseUnsupported(n *Node) error {
	e := l.entries[n.ID]
	for _, statement := range []string{"must", "presence", "if-feature"} {
		if len(e.Extra[statement]) > 0 {
			return fmt.Errorf("%s is not supported", statement)
		}
	}
	switch {
	case e.Kind != goyang.DirectoryEntry && e.Kind != goyang.LeafEntry:
		return fmt.Errorf("%s is not supported", e.Node.Kind())
	case e.ListAttr != nil && (e.ListAttr.MinElements > 0 || e.ListAttr.OrderedByUser):
		return errors.New("min-elements and ordered-by user are not supported")
	case n.Kind == List && len(n.Keys) == 0:
		return errors.New("a list without keys is not supported")
	}
	return nil
}

var (
	predicate = regexp.MustCompile(`\[\S+ = current\(\)/(\S+)\]`)
	condition = regexp.MustCompile(`^derived-from-or-self\(\.\./(\S+), '(\S+)'\)$`)
)

func (l *loader) resolveType(n *Node) (err error) {
	if !n.IsLeaf() || n.Type != nil {
		return nil
	}
	e := l.entries[n.ID]
	n.Units = e.Type.Units
	if leaf, ok := e.Node.(*goyang.Leaf); ok && leaf.Units != nil {
		n.Units = leaf.Units.Name
	}
	if e.Type.Kind != goyang.Yleafref {
		n.Type, err = newType(e.Type)
		return err
	}
	from := n
	if strings.HasPrefix(e.Type.Path, "/") {
		from = l.Root
	}
	target := from.Find(predicate.ReplaceAllString(e.Type.Path, ""))
	if target == nil {
		return fmt.Errorf("leafref %q leads nowhere", e.Type.Path)
	}
	err = l.resolveType(target)
	n.Type = target.Type
	if n.IsKey() {
		n.Twin = target
	} else if !n.State {
		n.Reference = &Reference{List: target.Parent}
		for _, match := range predicate.FindAllStringSubmatch(e.Type.Path, -1) {
			n.Reference.Keys = append(n.Reference.Keys, n.Find(match[1]))
		}
		n.Reference.Keys = append(n.Reference.Keys, n)
		if !target.IsKey() || n.Kind != Leaf {
			return errors.New("only a leafref from a leaf to a list key is supported")
		}
	}
	return err
}

func (l *loader) resolveRules(n *Node) (err error) {
	e := l.entries[n.ID]
	n.PathKeys = slices.Concat(n.Parent.PathKeys, n.Keys)
	if n.Module, err = e.InstantiatingModule(); err != nil {
		return err
	}
	if n.IsLeaf() && n.Parent.Name == "state" {
		n.Twin = n.Find("../../config/" + n.Name)
	}
	if defaults := e.DefaultValues(); len(defaults) > 0 && !n.State {
		if n.Default, err = n.Type.Parse(defaults[0]); err != nil {
			return fmt.Errorf("default: %w", err)
		}
	}
	for _, unique := range e.Extra["unique"] {
		leaf := n.Find(unique.(*goyang.Value).Name)
		if leaf == nil {
			return errors.New("only unique with one leaf is supported")
		}
		n.Unique = append(n.Unique, leaf)
	}
	for m := n; m != nil; m = m.Parent {
		m.HasSecrets = m.HasSecrets || n.Secret
		m.HasReferences = m.HasReferences || n.Reference != nil
	}
	if n.Reference != nil {
		for m := n.Reference.List; m != nil; m = m.Parent {
			m.Referenced = true
		}
	}
	if xpath, ok := e.GetWhenXPath(); ok {
		n.When, err = newCondition(n.Parent, xpath)
	}
	return err
}

func newCondition(parent *Node, xpath string) (*Condition, error) {
	if match := condition.FindStringSubmatch(xpath); match != nil {
		if leaf := parent.Find(match[1]); leaf != nil && leaf.Type.enum(match[2]) != nil {
			return &Condition{leaf, leaf.Type.enum(match[2])}, nil
		}
	}
	return nil, fmt.Errorf("when %q: only derived-from-or-self of a leaf below the parent is supported", xpath)
}
