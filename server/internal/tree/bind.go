package tree

import (
	"reflect"
	"sync"

	"github.com/openconfig/ygot/ygot"

	"vtpe/gen"
	"vtpe/server/internal/schema"
)

// Bind returns a finished tree as ygot structs, with defaults filled in. A node
// that two trees share has the same struct in both.
func (n *Node) Bind() *gen.Root {
	if root := bindStruct(n.schema, n, reflect.TypeFor[*gen.Root]()); !root.IsNil() {
		return root.Interface().(*gen.Root)
	}
	return new(gen.Root)
}

// defaults has, by schema node, the struct of a container in which nothing is
// configured.
var defaults sync.Map

// bindStruct returns a pointer of type t: nil for a container that would be
// empty.
func bindStruct(s *schema.Node, n *Node, t reflect.Type) reflect.Value {
	if n == nil {
		shared, ok := defaults.Load(s)
		if !ok {
			shared, _ = defaults.LoadOrStore(s, newStruct(s, nil, t).Interface())
		}
		return reflect.ValueOf(shared)
	}
	c := n.ensureCache()
	if c.bound == nil {
		c.bound = newStruct(s, n, t).Interface()
	}
	return reflect.ValueOf(c.bound)
}

func newStruct(s *schema.Node, n *Node, t reflect.Type) reflect.Value {
	out := reflect.New(t.Elem())
	for i := range t.Elem().NumField() {
		child, field := s.Child(t.Elem().Field(i).Tag.Get("path")), out.Elem().Field(i)
		switch childNode := n.Child(child); {
		case child.State || !n.Allows(child):
		case child.Kind == schema.Container:
			field.Set(bindStruct(child, childNode, field.Type()))
		case childNode == nil:
			setLeaf(field, child, child.Default)
		case child.Kind == schema.List:
			field.Set(bindList(childNode, field.Type()))
		default:
			setLeaf(field, child, childNode.value)
		}
	}
	if out.Elem().IsZero() {
		return reflect.Zero(t)
	}
	return out
}

func bindList(list *Node, t reflect.Type) reflect.Value {
	c := list.ensureCache()
	if c.bound == nil {
		out, key := reflect.MakeMapWithSize(t, len(list.children)), reflect.New(t.Key()).Elem()
		for _, e := range list.children {
			for i, leaf := range list.schema.Keys {
				field := key
				if len(list.schema.Keys) > 1 {
					field = key.Field(i)
				}
				setLeaf(field, leaf, e.children[i].value)
			}
			out.SetMapIndex(key, bindStruct(list.schema, e, t.Elem()))
		}
		c.bound = out.Interface()
	}
	return reflect.ValueOf(c.bound)
}

func setLeaf(field reflect.Value, leaf *schema.Node, value any) {
	switch {
	case value == nil:
		return
	case field.Kind() == reflect.Pointer:
		field.Set(reflect.New(field.Type().Elem()))
		field = field.Elem()
	case field.Kind() == reflect.Interface:
		member := reflect.New(unionMember(leaf, value)).Elem()
		setLeaf(member, leaf, value)
		field.Set(member)
		return
	}
	switch v := value.(type) {
	case []any:
		field.Set(reflect.MakeSlice(field.Type(), len(v), len(v)))
		for i, item := range v {
			setLeaf(field.Index(i), leaf, item)
		}
	case *schema.Enum:
		for number, definition := range field.Interface().(ygot.GoEnum).ΛMap()[field.Type().Name()] {
			if definition.Name == v.Name {
				field.SetInt(number)
			}
		}
	case string:
		field.SetString(v)
	case uint64:
		field.SetUint(v)
	case int64:
		field.SetInt(v)
	case bool:
		field.SetBool(v)
	}
}

// unionMember knows the unions of the modules: of text, a uint32 and one set
// of names.
func unionMember(leaf *schema.Node, value any) reflect.Type {
	switch value.(type) {
	case *schema.Enum:
		return gen.ΛEnumTypes[leaf.Path][0]
	case uint64:
		return reflect.TypeFor[gen.UnionUint32]()
	}
	return reflect.TypeFor[gen.UnionString]()
}
