package release

import (
	"errors"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"

	"vtpe/tests/internal/rig"
)

func TestEveryExportedGoNameIsStillThere(t *testing.T) {
	released, today := versions(t)
	rig.Must(t, apiKept(released.publicPackages(t), today.publicPackages(t)))
}

var notPromised = regexp.MustCompile(`^vtpe/(cmd|examples|tests)(/|$)|/internal(/|$)`)

func (v version) load(t *testing.T, mode packages.LoadMode, patterns ...string) []*packages.Package {
	loaded, err := packages.Load(&packages.Config{Mode: mode, Dir: v.tree, Env: withoutCgo()}, patterns...)
	if err != nil || packages.PrintErrors(loaded) > 0 || len(loaded) == 0 {
		t.Fatalf("cannot load %s from %s: %v", patterns, v.tree, err)
	}
	return loaded
}

func (v version) publicPackages(t *testing.T) (public []*types.Package) {
	var paths []string
	for _, p := range v.load(t, packages.NeedName, "./...") {
		if !notPromised.MatchString(p.PkgPath) {
			paths = append(paths, p.PkgPath)
		}
	}
	for _, p := range v.load(t, packages.NeedName|packages.NeedTypes, paths...) {
		public = append(public, p.Types)
	}
	return public
}

func apiKept(promised, later []*types.Package) error {
	var errs []error
	for _, change := range apidiff.Changes(merge(promised, true), merge(later, false)).Changes {
		if !change.Compatible {
			errs = append(errs, errors.New(change.Message))
		}
	}
	return errors.Join(errs...)
}

type importer map[string]*types.Package

func (i importer) Import(path string) (*types.Package, error) { return i[path], nil }

// compile checks a series of packages, each of which may import those before it. A package's path follows its
// name, in a comment. It returns the public ones.
func compile(t *testing.T, sources string) (public []*types.Package, info *types.Info) {
	t.Helper()
	files, imported := token.NewFileSet(), importer{}
	info = &types.Info{Defs: map[*ast.Ident]types.Object{}}
	for _, source := range strings.Split(sources, "package ")[1:] {
		file, err := parser.ParseFile(files, "", "package "+source, 0)
		rig.Must(t, err)
		clause, _, _ := strings.Cut(source, "\n")
		_, path, _ := strings.Cut(clause, " // ")
		config := types.Config{Importer: imported}
		imported[path], err = config.Check(path, files, []*ast.File{file}, info)
		rig.Must(t, err)
		if !notPromised.MatchString(path) {
			public = append(public, imported[path])
		}
	}
	return public, info
}

func TestAChangedGoNameIsNoticed(t *testing.T) {
	const source = `
		package label // vtpe/internal/label
		type Pool struct{ Size int }
		func (*Pool) Take() {}
		type Range struct{ First int }

		package fib // vtpe/fib
		import "vtpe/internal/label"
		const Protocol = 244
		type Range = label.Range
		type Sink interface{ Put(VT) }
		func Open(*label.Pool) {}
		type VT struct{ Label uint32 }; func (VT) Valid() bool { return true }

		package pm // vtpe/pm
		import "vtpe/fib"
		func Watch(fib.VT) {}
	`
	compare := func(edited string) error {
		promised, _ := compile(t, source)
		later, _ := compile(t, edited)
		return apiKept(promised, later)
	}
	changesOfVT := []edit{
		{"Label uint32", "Label uint64", "VT.Label: changed from uint32 to uint64"},
		{"Label uint32", "Label uint32; more []int", "old is comparable, new is not"},
		{"Valid", "OK", "VT.Valid: removed"},
		{"Watch(fib.VT)", "Watch(*fib.VT)", "pm.Watch: changed"},
		{"Label uint32", "Label uint32; Pair bool", ""},
	}
	tryEdits(t, source, compare, changesOfVT)
	tryEdits(t, source, compare, []edit{
		{"Watch", "Follow", "pm.Watch: removed"},
		{"vtpe/pm", "vtpe/internal/pm", "pm.Watch: removed"},
		{"244", "245", "Protocol: value changed"},
		{"Put(VT)", "Put(VT); Close()", "Sink.Close: added"},
		{"First", "Low", "Range.First: removed"},
		{"Open(*label.Pool)", "Open(*label.Pool, int)", "fib.Open: changed"},
		{"Pool", "Allocator", ""},
		{"Take", "Allocate", ""},
		{"Size", "Length", ""},
		{"internal/label", "internal/mpls/label", ""},
	})

	// A type may move behind an alias, and must then stay just as compatible.
	const vt = "type VT struct{ Label uint32 }; func (VT) Valid() bool { return true }"
	moved := strings.NewReplacer(vt, "type VT = label.VT", "type Pool", vt+"\ntype Pool").Replace(source)
	tryEdits(t, moved, compare, changesOfVT)
}
