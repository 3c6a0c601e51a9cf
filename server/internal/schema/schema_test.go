package schema

import (
	"regexp"
	"strings"
	"testing"
	"testing/fstest"
)

func TestTheModulesKeepTheirConventions(t *testing.T) {
	measured := regexp.MustCompile(`-(ns|ms|ppm|pkts|octets|time|interval)$`)
	for _, n := range Get().Nodes[1:] {
		if n.Description == "" {
			t.Errorf("%s has no description", n.Path)
		}
		if n.IsLeaf() && measured.MatchString(n.Name) && n.Units == "" {
			t.Errorf("%s has no units", n.Path)
		}
		if n.IsKey() && !n.State && n.ConfigLeaf == nil {
			t.Errorf("the key %s has no twin under config", n.Path)
		}
		if n.Parent.Name != "config" || n.Name == "password" { // which is never stored
			continue
		}
		mirror := n.Find("../../state/" + n.Name)
		if mirror == nil || mirror.ConfigLeaf != n || mirror.Secret != n.Secret {
			t.Errorf("%s is not mirrored in state", n.Path)
		}
	}
}

func TestRulesThatWouldNotBeEnforcedAreRefused(t *testing.T) {
	for body, want := range map[string]string{
		`leaf a { type string; must "1"; }`:                                              "must",
		`leaf a { type string; when "../b = 1"; }`:                                       "when",
		`leaf a { type decimal64 { fraction-digits 2; } }`:                               "decimal64",
		`leaf-list a { type string; min-elements 1; }`:                                   "min-elements",
		`leaf-list a { type string; max-elements 1; }`:                                   "max-elements",
		`leaf-list a { type string; default "x"; }`:                                      "default",
		`choice a { leaf b { type string; } }`:                                           "choice",
		`container a { presence "x"; }`:                                                  "presence",
		`leaf a { type string; } leaf b { type leafref { path "../a"; } }`:               "leafref",
		`list a { key k; unique "k v"; leaf k { type string; } }`:                        "unique",
		`grouping g { leaf a { type string; } } uses g { refine a { mandatory true; } }`: "refine",
	} {
		module := `module m { yang-version 1.1; namespace "urn:m"; prefix m; organization "o"; ` +
			`container c { ` + body + ` } }`
		_, err := load(fstest.MapFS{"m.yang": {Data: []byte(module)}})
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "supported") {
			t.Errorf("%s: got %v", body, err)
		}
	}
}
