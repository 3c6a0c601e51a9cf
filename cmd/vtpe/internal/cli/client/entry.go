package client

import (
	"fmt"
	"net/netip"
	"path"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
)

// Path is a gNMI path. The nil Path is the root.
type Path []*gnmi.PathElem

// To extends p to a list or top-level container, given by its whole path as package model has it.
// The keys are a name and a value in turn. An empty value matches any.
func (p Path) To(list string, keys ...string) Path {
	p = slices.Clip(p)
	for _, name := range strings.Split(list, "/")[1+len(p):] {
		p = append(p, &gnmi.PathElem{Name: name, Key: map[string]string{}})
	}
	for pair := range slices.Chunk(keys, 2) {
		if pair[1] != "" {
			p[len(p)-1].Key[pair[0]] = pair[1]
		}
	}
	return p
}

// At extends p by a relative path, such as that of a leaf in its list.
func (p Path) At(relative string) Path {
	p = slices.Clip(p)
	for name := range strings.SplitSeq(relative, "/") {
		p = append(p, &gnmi.PathElem{Name: name})
	}
	return p
}

// Entry is leaves of one list entry or top-level container. Its methods take
// paths relative to that, and give nil or the zero value for a leaf that is absent.
type Entry struct {
	path   Path
	leaves []leafValue
}

type leafValue struct {
	path  string
	value *gnmi.TypedValue
}

// Of reports whether the entry is one of a list, or is that top-level container.
func (e Entry) Of(list string) bool { return pathEquals(e.path, list[1:]) }

// Key returns a key of the entry, or of one that it is inside. It is "" if the entry is not within that list.
func (e Entry) Key(list, name string) string {
	depth := strings.Count(list, "/")
	if depth > len(e.path) || !strings.HasSuffix(list, e.path[depth-1].GetName()) {
		return ""
	}
	return e.path[depth-1].GetKey()[name]
}

func (e Entry) id() string {
	var b []byte
	for _, elem := range e.path {
		b = fmt.Appendf(b, "%s%q", elem.GetName(), elem.GetKey())
	}
	return string(b)
}

func (e Entry) value(leaf string) *gnmi.TypedValue {
	for _, l := range e.leaves {
		if l.path == leaf {
			return l.value
		}
	}
	return nil
}

// pathEquals compares from the end, where paths differ soonest.
func pathEquals(elems []*gnmi.PathElem, text string) bool {
	for i, elem := range slices.Backward(elems) {
		var ok bool
		text, ok = strings.CutSuffix(text, elem.GetName())
		if !ok {
			return false
		}
		text, ok = strings.CutSuffix(text, "/")
		if ok != (i > 0) {
			return false
		}
	}
	return text == ""
}

// Text returns a leaf that is a string, an enumeration or an identity.
func (e Entry) Text(leaf string) string { return e.value(leaf).GetStringVal() }

// Is returns a boolean leaf.
func (e Entry) Is(leaf string) bool { return e.value(leaf).GetBoolVal() }

// Bool returns a boolean leaf, where absent means unknown.
func (e Entry) Bool(leaf string) *bool {
	if v, ok := e.value(leaf).GetValue().(*gnmi.TypedValue_BoolVal); ok {
		return new(v.BoolVal)
	}
	return nil
}

// Count returns an unsigned leaf, where absent means none.
func (e Entry) Count(leaf string) uint64 { return e.value(leaf).GetUintVal() }

// Uint returns an unsigned leaf, where absent means unknown.
func (e Entry) Uint(leaf string) *uint64 {
	if v, ok := e.value(leaf).GetValue().(*gnmi.TypedValue_UintVal); ok {
		return new(v.UintVal)
	}
	return nil
}

// Int is Uint for a signed leaf.
func (e Entry) Int(leaf string) *int64 {
	if v, ok := e.value(leaf).GetValue().(*gnmi.TypedValue_IntVal); ok {
		return new(v.IntVal)
	}
	return nil
}

// Addr returns a leaf that is an IP address.
func (e Entry) Addr(leaf string) netip.Addr {
	a, _ := netip.ParseAddr(e.Text(leaf))
	return a
}

// Prefix returns a leaf that is an IP prefix.
func (e Entry) Prefix(leaf string) netip.Prefix {
	p, _ := netip.ParsePrefix(e.Text(leaf))
	return p
}

// Texts returns a leaf-list of strings, never nil.
func (e Entry) Texts(leaf string) []string { return list(e, leaf, (*gnmi.TypedValue).GetStringVal) }

// Uints returns a leaf-list of unsigned numbers, never nil.
func (e Entry) Uints(leaf string) []uint64 { return list(e, leaf, (*gnmi.TypedValue).GetUintVal) }

func list[T any](e Entry, leaf string, get func(*gnmi.TypedValue) T) []T {
	items := []T{}
	for _, item := range e.value(leaf).GetLeaflistVal().GetElement() {
		items = append(items, get(item))
	}
	return items
}

// Counters yields the unsigned leaves, by their last names.
func (e Entry) Counters(yield func(string, uint64) bool) {
	for _, l := range e.leaves {
		v, ok := l.value.GetValue().(*gnmi.TypedValue_UintVal)
		if !ok || l.path == "" {
			continue
		}
		if !yield(path.Base(l.path), v.UintVal) {
			return
		}
	}
}
