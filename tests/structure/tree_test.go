package structure

import (
	"os"
	"strings"
	"sync"
	"testing"

	"golang.org/x/tools/go/packages"
)

var load = sync.OnceValues(func() ([]*packages.Package, error) {
	return packages.Load(&packages.Config{
		Mode:  packages.LoadSyntax | packages.NeedForTest,
		Tests: true,
		Env:   append(os.Environ(), "CGO_ENABLED=0"), // as the linters, whose compilation this shares
	}, "vtpe/...")
})

// tree returns every package, and its variants with tests.
func tree(t *testing.T) (all []*packages.Package) {
	loaded, err := load()
	if err != nil || packages.PrintErrors(loaded) > 0 || len(loaded) == 0 {
		t.Fatalf("cannot load the tree: %v", err)
	}
	for _, p := range loaded {
		if !strings.HasSuffix(p.PkgPath, ".test") {
			all = append(all, p)
		}
	}
	return all
}

// within reports whether a package is one of these, or below one.
func within(path string, roots ...string) bool {
	for _, root := range roots {
		if strings.HasPrefix(path+"/", "vtpe/"+root+"/") {
			return true
		}
	}
	return false
}
