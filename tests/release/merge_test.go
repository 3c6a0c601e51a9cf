package release

import (
	"go/token"
	"go/types"
	"slices"
	"strings"
)

// Within one package, apidiff lets a type be renamed or put behind an alias, and compares what it offers. A type
// of another package it knows only by its name. So a module is copied into one package before it is compared.

// A merger copies types into one package.
type merger struct {
	into   *types.Package
	copies map[string]*types.Named
	// exposed has the types whose fields and methods count although they are internal. Nil means all.
	exposed map[string]bool
}

// merge returns a package with the exported names of all, such as "Vtpe/fib.VT". With hideInternal, an
// internal type has no fields or methods, unless a public name stands for it or embeds it.
func merge(public []*types.Package, hideInternal bool) *types.Package {
	m := merger{into: types.NewPackage("vtpe", "vtpe"), copies: map[string]*types.Named{}}
	var exported []types.Object
	for _, p := range public {
		for _, name := range p.Scope().Names() {
			if token.IsExported(name) {
				exported = append(exported, p.Scope().Lookup(name))
			}
		}
	}
	if hideInternal {
		m.exposed = map[string]bool{}
		for _, o := range exported {
			if _, isType := o.(*types.TypeName); isType {
				m.expose(o.Type())
			}
		}
	}
	for _, o := range exported {
		m.into.Scope().Insert(m.object(o))
	}
	return m.into
}

// mergedName begins with a capital, so that it counts as exported.
func mergedName(qualified string) string { return strings.ToUpper(qualified[:1]) + qualified[1:] }

func (m merger) expose(t types.Type) {
	t = types.Unalias(t)
	if pointer, ok := t.(*types.Pointer); ok {
		t = types.Unalias(pointer.Elem())
	}
	if m.exposed[t.String()] {
		return
	}
	m.exposed[t.String()] = true
	if s, ok := t.Underlying().(*types.Struct); ok {
		for field := range s.Fields() {
			if field.Embedded() {
				m.expose(field.Type())
			}
		}
	}
}

func (m merger) object(o types.Object) types.Object {
	name, t := mergedName(o.Pkg().Path()+"."+o.Name()), m.copy(o.Type())
	switch o := o.(type) {
	case *types.Const:
		return types.NewConst(token.NoPos, m.into, name, t, o.Val())
	case *types.Func:
		return types.NewFunc(token.NoPos, m.into, name, t.(*types.Signature))
	case *types.TypeName:
		return types.NewTypeName(token.NoPos, m.into, name, t)
	}
	return types.NewVar(token.NoPos, m.into, name, t)
}

func (m merger) copy(t types.Type) types.Type {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		return m.named(t)
	case *types.Pointer:
		return types.NewPointer(m.copy(t.Elem()))
	case *types.Slice:
		return types.NewSlice(m.copy(t.Elem()))
	case *types.Array:
		return types.NewArray(m.copy(t.Elem()), t.Len())
	case *types.Map:
		return types.NewMap(m.copy(t.Key()), m.copy(t.Elem()))
	case *types.Chan:
		return types.NewChan(t.Dir(), m.copy(t.Elem()))
	case *types.Signature:
		return m.signature(nil, t)
	case *types.Struct:
		return m.structure(slices.Collect(t.Fields()), types.Comparable(t))
	case *types.Interface:
		return m.iface(nil, t)
	default:
		return t
	}
}

// named leaves the types of other modules alone, except for instances such as iter.Seq[T], which may hold ours.
func (m merger) named(t *types.Named) types.Type {
	name := t.String()
	ours := strings.HasPrefix(name, "vtpe/")
	if !ours && t.TypeArgs().Len() == 0 {
		return t
	}
	if known := m.copies[name]; known != nil {
		return known
	}
	c := types.NewNamed(types.NewTypeName(token.NoPos, m.into, mergedName(name), nil), nil, nil)
	m.copies[name] = c
	hidden := ours && m.exposed != nil && !m.exposed[name] && notPromised.MatchString(t.Obj().Pkg().Path())
	switch u := t.Underlying().(type) {
	case *types.Struct:
		var fields []*types.Var
		if !hidden {
			fields = slices.Collect(u.Fields())
		}
		c.SetUnderlying(m.structure(fields, types.Comparable(u)))
	case *types.Interface:
		c.SetUnderlying(m.iface(types.NewParam(token.NoPos, m.into, "", c), u))
	default:
		c.SetUnderlying(m.copy(u))
	}
	for method := range t.Methods() {
		if hidden || !method.Exported() {
			continue
		}
		var receiver types.Type = c
		if _, byPointer := method.Signature().Recv().Type().(*types.Pointer); byPointer {
			receiver = types.NewPointer(c)
		}
		c.AddMethod(m.method(types.NewParam(token.NoPos, m.into, "", receiver), method))
	}
	return c
}

// structure keeps what another package can see: exported and embedded fields, and whether == works.
func (m merger) structure(fields []*types.Var, isComparable bool) *types.Struct {
	var kept []*types.Var
	for _, f := range fields {
		if f.Exported() || f.Embedded() {
			kept = append(kept, types.NewField(token.NoPos, m.into, f.Name(), m.copy(f.Type()), f.Embedded()))
		}
	}
	if !isComparable {
		kept = append(kept, types.NewField(token.NoPos, m.into, "_", types.NewSlice(types.Typ[types.Int]), false))
	}
	return types.NewStruct(kept, nil)
}

func (m merger) iface(receiver *types.Var, t *types.Interface) *types.Interface {
	var methods []*types.Func
	for method := range t.Methods() {
		methods = append(methods, m.method(receiver, method))
	}
	return types.NewInterfaceType(methods, nil).Complete()
}

func (m merger) method(receiver *types.Var, f *types.Func) *types.Func {
	return types.NewFunc(token.NoPos, m.into, f.Name(), m.signature(receiver, f.Signature()))
}

func (m merger) signature(receiver *types.Var, s *types.Signature) *types.Signature {
	return types.NewSignatureType(receiver, nil, nil, m.tuple(s.Params()), m.tuple(s.Results()), s.Variadic())
}

func (m merger) tuple(t *types.Tuple) *types.Tuple {
	var all []*types.Var
	for v := range t.Variables() {
		all = append(all, types.NewParam(token.NoPos, m.into, "", m.copy(v.Type())))
	}
	return types.NewTuple(all...)
}
