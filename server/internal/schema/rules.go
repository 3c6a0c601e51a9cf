package schema

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	goyang "github.com/openconfig/goyang/pkg/yang"
)

// refuseUnseen refuses the statements of a module that leave no trace in goyang's entries, or none that we read.
func refuseUnseen(parent *goyang.Statement) error {
	for _, s := range parent.SubStatements() {
		switch {
		case s.Keyword == "modifier",
			s.Keyword == "when" && (parent.Keyword == "uses" || parent.Keyword == "augment"),
			parent.Keyword == "type" && typedefParsers[stripPrefix(parent.Argument)] != nil:
			return fmt.Errorf("%s: %s is not supported here", s.Location(), s.Keyword)
		}
		if err := refuseUnseen(s); err != nil {
			return err
		}
	}
	return nil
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
	case n.Kind == LeafList && (e.ListAttr.MaxElements != math.MaxUint64 || len(e.Default) > 0):
		return errors.New("max-elements and default are not supported on a leaf-list")
	case slices.ContainsFunc(e.Uses, func(u *goyang.UsesStmt) bool { return len(u.Uses.Refine) > 0 }):
		return errors.New("refine is not supported")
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
		from = l.root
	}
	target := from.Find(predicate.ReplaceAllString(e.Type.Path, ""))
	if target == nil {
		return fmt.Errorf("leafref %q leads nowhere", e.Type.Path)
	}
	err = l.resolveType(target)
	n.Type = target.Type
	if n.IsKey() {
		n.ConfigLeaf = target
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
		n.ConfigLeaf = n.Find("../../config/" + n.Name)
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
	var c Condition
	if match := condition.FindStringSubmatch(xpath); match != nil {
		c.Leaf = parent.Find(match[1])
		if c.Leaf != nil {
			c.Is = c.Leaf.Type.enum(match[2])
		}
	}
	switch {
	case c.Is == nil:
		return nil, fmt.Errorf("when %q: only derived-from-or-self of a leaf below the parent is supported", xpath)
	case c.Is.hasDerived:
		return nil, fmt.Errorf("when %q: an identity that others derive from is not supported", xpath)
	}
	return &c, nil
}
