package structure

import (
	"go/ast"
	"go/token"
	"go/types"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

func TestEveryExportedNameIsNeededByAnotherPackage(t *testing.T) {
	for _, o := range unneeded(tree(t)) {
		t.Errorf("%v: no other package needs %s", tree(t)[0].Fset.Position(o.Pos()), o.Name())
	}
}

// needs gathers what packages need of each other. A name is known by where it is
// declared, which a package's variant with tests has in common with it.
type needs struct {
	names   map[token.Pos]bool
	methods map[string]bool // that an interface has, or a library looks for
}

func unneeded(all []*packages.Package) (found []types.Object) {
	n := needs{map[token.Pos]bool{}, map[string]bool{"Unwrap": true}}
	packages.Visit(all, nil, n.noteInterfaces)
	for _, p := range all {
		for _, file := range p.Syntax {
			n.noteUses(p, file)
		}
	}
	for _, p := range all {
		if p.ForTest != "" || p.Name == "main" || within(p.PkgPath, "gen") {
			continue
		}
		for _, file := range p.Syntax {
			if !ast.IsGenerated(file) {
				found = append(found, n.unmet(p, file)...)
			}
		}
	}
	return found
}

func (n needs) noteInterfaces(p *packages.Package) {
	note := func(t types.Type) {
		if i, ok := t.Underlying().(*types.Interface); ok {
			for m := range i.Methods() {
				n.methods[m.Name()] = true
			}
		}
	}
	for _, name := range p.Types.Scope().Names() {
		note(p.Types.Scope().Lookup(name).Type())
	}
}

func (n needs) noteUses(p *packages.Package, file *ast.File) {
	ast.Inspect(file, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.Ident:
			// A package's own tests are no reason, even from outside it.
			o := p.TypesInfo.Uses[node]
			if o != nil && o.Pkg() != nil && o.Pkg().Path() != strings.TrimSuffix(p.PkgPath, "_test") {
				n.need(o)
			}
		case *ast.CallExpr:
			if f := p.TypesInfo.Types[node.Fun]; f.IsType() {
				n.needFields(f.Type)
				n.needFields(p.TypesInfo.TypeOf(node.Args[0]))
			}
		}
		return true
	})
}

// needFields is for a conversion between structs, whose fields must have the same names.
func (n needs) needFields(t types.Type) {
	if s, ok := t.Underlying().(*types.Struct); ok {
		for f := range s.Fields() {
			n.need(f)
		}
	}
}

// need notes a name, and the types that it hands out or takes.
func (n needs) need(o types.Object) {
	if !n.names[o.Pos()] {
		n.names[o.Pos()] = true
		n.needType(o.Type())
	}
}

func (n needs) needType(t types.Type) {
	switch t := t.(type) {
	case interface {
		Obj() *types.TypeName
		TypeArgs() *types.TypeList
	}:
		n.names[t.Obj().Pos()] = true
		for arg := range t.TypeArgs().Types() {
			n.needType(arg)
		}
	case *types.Signature:
		for _, list := range []*types.Tuple{t.Params(), t.Results()} {
			for v := range list.Variables() {
				n.needType(v.Type())
			}
		}
	case *types.Map:
		n.needType(t.Key())
		n.needType(t.Elem())
	case interface{ Elem() types.Type }:
		n.needType(t.Elem())
	}
}

// unmet returns the exported names of a file that nothing needs. The members of an
// unexported type are not exported, and an encoder needs a field that has a tag.
func (n needs) unmet(p *packages.Package, file *ast.File) (found []types.Object) {
	ast.Inspect(file, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.BlockStmt, *ast.FuncType, *ast.InterfaceType:
			return false
		case *ast.GenDecl:
			return !n.isNeededEnumeration(p, node)
		case *ast.TypeSpec:
			// An alias is how other modules name an internal type, whether or not our own packages must.
			if alias, ok := p.TypesInfo.Defs[node.Name].Type().(*types.Alias); ok && showsInternalType(alias) {
				return false
			}
			return node.Name.IsExported()
		case *ast.Field:
			return node.Tag == nil && len(node.Names) > 0
		case *ast.FuncDecl:
			return node.Recv == nil ||
				!n.methods[node.Name.Name] && ast.IsExported(receiverOf(p.TypesInfo.Defs[node.Name]))
		case *ast.Ident:
			o := p.TypesInfo.Defs[node]
			if o == nil || !o.Exported() || n.names[o.Pos()] {
				break
			}
			if _, parameter := o.Type().(*types.TypeParam); !parameter {
				found = append(found, o)
			}
		}
		return true
	})
	return found
}

// isNeededEnumeration is for constants that count on from the first: if one is needed, they all stay.
func (n needs) isNeededEnumeration(p *packages.Package, d *ast.GenDecl) bool {
	var counted, needed bool
	for _, spec := range d.Specs {
		if v, ok := spec.(*ast.ValueSpec); ok && d.Tok == token.CONST {
			counted = counted || len(v.Values) == 0
			needed = needed || n.names[p.TypesInfo.Defs[v.Names[0]].Pos()]
		}
	}
	return counted && needed
}

func showsInternalType(alias *types.Alias) bool {
	isInternal := func(o types.Object) bool { return o.Pkg() != nil && strings.Contains(o.Pkg().Path(), "/internal/") }
	named, ok := types.Unalias(alias).(*types.Named)
	return ok && isInternal(named.Obj()) && !isInternal(alias.Obj())
}

func receiverOf(method types.Object) string {
	t := method.(*types.Func).Signature().Recv().Type()
	if pointer, ok := t.(*types.Pointer); ok {
		t = pointer.Elem()
	}
	return t.(*types.Named).Obj().Name()
}
