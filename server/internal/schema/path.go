package schema

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
)

const (
	maxPathElements = 64 // the schema is less than a third as deep
	maxEllipses     = 3  // each multiplies the work by the depth of the schema
)

// Match is a node that a path names.
type Match struct {
	Node *Node
	Keys []string // canonical values of Node.PathKeys; empty means any
}

// UnknownError reports a well-formed path that the schema does not have.
type UnknownError struct{ error }

// Expand returns the nodes that a path names, after the wildcards * and ... in
// the place of names. Keys that are left out or * stay open.
func Expand(elems []*gpb.PathElem) (_ []Match, err error) {
	if len(elems) > maxPathElements {
		return nil, fmt.Errorf("a path may have %d elements, not %d", maxPathElements, len(elems))
	}
	matches, ellipses := []Match{{Node: Root()}}, 0
	for _, elem := range elems {
		if elem.GetName() == "..." {
			ellipses++
		}
		switch {
		case ellipses > maxEllipses:
			return nil, fmt.Errorf("a path may have the wildcard ... %d times at most", maxEllipses)
		case elem.GetName() == "":
			return nil, errors.New("a path element has no name")
		case isWildcard(elem) && len(elem.GetKey()) > 0:
			return nil, fmt.Errorf("the wildcard %s takes no keys", elem.GetName())
		}
		if matches, err = stepAll(matches, elem); err != nil {
			return nil, err
		}
	}
	return matches, nil
}

// stepAll follows one element from each match, and fails only if all do.
func stepAll(matches []Match, elem *gpb.PathElem) (next []Match, cause error) {
	if len(matches) == 1 {
		return matches[0].step(elem)
	}
	seen := map[string]bool{}
	for _, m := range matches {
		if cause != nil && !isWildcard(elem) && m.Node.Child(elem.GetName()) == nil {
			continue // a bad key would say more than that yet another node lacks the name
		}
		found, err := m.step(elem)
		if err != nil {
			cause = err
		}
		for _, f := range found {
			if id := fmt.Sprintf("%d%q", f.Node.ID, f.Keys); !seen[id] {
				seen[id] = true
				next = append(next, f)
			}
		}
	}
	if len(next) > 0 {
		return next, nil
	}
	return nil, cause
}

// Resolve returns the one node that a path without wildcards names. The path
// may end at a list without keys, which means the whole list.
func Resolve(elems []*gpb.PathElem) (Match, error) {
	matches, err := Expand(elems)
	if err != nil {
		return Match{}, err
	}
	m := matches[0]
	given := len(m.Keys)
	if m.Node.Kind == List && len(elems[len(elems)-1].GetKey()) == 0 {
		given -= len(m.Node.Keys)
	}
	if HasWildcard(elems) {
		return Match{}, errors.New("only a read or a delete may have a wildcard in its path")
	}
	if i := slices.Index(m.Keys[:given], ""); i >= 0 {
		key := m.Node.PathKeys[i]
		return Match{}, fmt.Errorf("%s: the path must give one value for the key %q",
			key.Parent.Format(m.Keys), key.Name)
	}
	return m, nil
}

// HasWildcard reports whether a path has * or ... in the place of a name.
func HasWildcard(elems []*gpb.PathElem) bool { return slices.ContainsFunc(elems, isWildcard) }

func isWildcard(e *gpb.PathElem) bool { return e.GetName() == "*" || e.GetName() == "..." }

// IsEntry reports whether m names exactly one entry of a list.
func (m Match) IsEntry() bool {
	return m.Node.Kind == List && !slices.Contains(m.Node.OwnKeys(m.Keys), "")
}

func (m Match) String() string { return m.Node.Format(m.Keys) }

// below returns the match for a node below m's, with the further keys open.
func (m Match) below(n *Node) Match {
	keys := make([]string, len(n.PathKeys))
	copy(keys, m.Keys)
	return Match{n, keys}
}

func (m Match) step(elem *gpb.PathElem) (found []Match, err error) {
	switch name := elem.GetName(); {
	case name == "...":
		m.Node.walk(func(n *Node) { found = append(found, m.below(n)) })
	case name == "*" && !m.Node.IsLeaf():
		for _, c := range m.Node.Children {
			found = append(found, m.below(c))
		}
	case m.Node.Child(name) == nil:
		return nil, UnknownError{fmt.Errorf("%s: %w", m, m.Node.Unknown(name))}
	default:
		next := m.below(m.Node.Child(name))
		if err := next.setKeys(elem.GetKey()); err != nil {
			return nil, fmt.Errorf("%s: %w", next.Node.Format(m.Keys), err)
		}
		found = append(found, next)
	}
	return found, nil
}

func (m Match) setKeys(given map[string]string) error {
	for _, name := range slices.Sorted(maps.Keys(given)) {
		key, text := m.Node.Child(name), given[name]
		switch {
		case m.Node.Kind != List:
			return errors.New("it is no list, and takes no keys")
		case key == nil || !key.IsKey():
			var names []string
			for _, k := range m.Node.Keys {
				names = append(names, k.Name)
			}
			return fmt.Errorf("%.64q is not among its keys %v", name, names)
		case text == "*":
			continue
		}
		v, err := key.Type.Parse(text)
		if err != nil {
			return fmt.Errorf("key %s %.64q: %w", key.Name, text, err)
		}
		m.Node.OwnKeys(m.Keys)[key.Index] = Text(v)
	}
	return nil
}

// KeysMatch reports whether keys agree with every non-empty value in want, which
// may be the shorter.
func KeysMatch(want, keys []string) bool {
	for i, w := range want {
		if w != "" && w != keys[i] {
			return false
		}
	}
	return true
}
