package structure

import (
	"slices"
	"strings"
	"testing"
)

// under puts a directory before each name.
func under(directory string, names ...string) (parts []string) {
	for _, name := range names {
		parts = append(parts, directory+name)
	}
	return parts
}

func TestImportsPointOneWay(t *testing.T) {
	const wire, fib = "bgp/wire", "fib/internal/"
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
		{"internal/router", append(under("internal/",
			"journal", "label", "lldp", "model", "policy", "statedir"), "bgp", "fib", "gen", "pm", "server")},
		{"internal/journal", []string{"internal/statedir"}},
		{"server", append(under("internal/", "logging", "model", "statedir", "suggest"), wire, "gen", "yang")},
		{"pm", []string{"fib"}},
		{fib + "takeover", under(fib,
			"attachments", "bgproutes", "datapath", "host", "lfib", "links", "tunnels", "underlay")},
		{fib + "problems", under(fib, "ipsec", "datapath", "host", "links", "rtnl", "underlay")},
		{fib + "bgproutes", append(under(fib,
			"attachments", "datapath", "idpool", "links", "rtnl", "tunnels", "underlay"), "internal/dense")},
		{fib + "tunnels", under(fib, "datapath", "idpool", "lfib", "underlay")},
		{fib + "attachments", under(fib, "datapath", "idpool", "links")},
		{fib + "host", under(fib, "datapath", "links", "rtnl", "underlay")},
		{fib + "lfib", under(fib, "datapath", "idpool", "links")},
		{fib + "underlay", under(fib, "datapath", "idpool", "links", "rtnl")},
		{fib + "ipsec", under(fib, "datapath", "rtnl")},
		{fib + "links", under(fib, "rtnl")},
		{fib + "datapath", nil},
		{fib + "idpool", nil},
		{fib + "rtnl", nil},
		{"fib", nil},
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
