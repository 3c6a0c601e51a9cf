package structure

import (
	"slices"
	"strings"
	"testing"
)

func TestImportsPointOneWay(t *testing.T) {
	const wire = "bgp/wire"
	// What each part may import besides itself. The first that fits decides.
	layers := []struct {
		part string
		may  []string
	}{
		{"cmd/vtpe/internal/demo", []string{"fib", "internal/lab", "internal/model"}},
		{"cmd/vtpe/internal/cli", []string{"internal/model", "internal/suggest", "yang"}},
		{"cmd", []string{wire, "fib", "internal", "server"}},
		{"tests", []string{"fib", "internal/lab"}},
		{"examples", []string{"gen"}},
		{"internal/router", []string{"bgp", "fib", "gen", "internal/journal", "internal/label", "internal/lldp", "internal/model", "internal/policy", "internal/statedir", "pm", "server"}},
		{"internal/journal", []string{"internal/statedir"}},
		{"server", []string{wire, "gen", "internal/logging", "internal/model", "internal/statedir", "internal/suggest", "yang"}},
		{"pm", []string{"fib"}},
		{"fib", []string{"internal/dense"}},
		{"bgp/internal/bgptest", []string{"bgp", "internal/lab/labtest", "internal/label", "internal/logging"}},
		{"bgp", []string{"internal/dense", "internal/label", "internal/lldp", "internal/policy"}},
		{"internal/policy", []string{wire}},
		{"internal/lab", nil},
	}
	for _, p := range tree(t) {
		if p.ForTest != "" {
			continue
		}
		var may []string
		for _, l := range layers {
			if within(p.PkgPath, l.part) {
				may = slices.Concat(l.may, []string{l.part})
				break
			}
		}
		for path := range p.Imports {
			if strings.HasPrefix(path, "vtpe/") && !within(path, may...) {
				t.Errorf("%s imports %s", p.PkgPath, path)
			}
		}
	}
}
