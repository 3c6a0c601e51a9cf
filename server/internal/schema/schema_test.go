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
		`leaf a { type string; must "1"; }`:                                                   "must",
		`leaf a { type string; when "../b = 1"; }`:                                            "when",
		`leaf a { type decimal64 { fraction-digits 2; } }`:                                    "decimal64",
		`leaf-list a { type string; min-elements 1; }`:                                        "min-elements",
		`leaf-list a { type string; max-elements 1; }`:                                        "max-elements",
		`leaf-list a { type string; default "x"; }`:                                           "default",
		`choice a { leaf b { type string; } }`:                                                "choice",
		`container a { presence "x"; }`:                                                       "presence",
		`leaf a { type string; } leaf b { type leafref { path "../a"; } }`:                    "leafref",
		`list a { key k; unique "k v"; leaf k { type string; } }`:                             "unique",
		`grouping g { leaf a { type string; } } uses g { refine a { mandatory true; } }`:      "refine",
		`grouping g { leaf a { type string; } } uses g { when "b"; }`:                         "when",
		`leaf a { type string { pattern "x" { modifier invert-match; } } }`:                   "modifier",
		`typedef as-number { type uint32; } leaf a { type as-number { range 1; } }`:           "range",
		`leaf a { type union { type string; type boolean; } }`:                                "union",
		`leaf a { type union { type enumeration { enum x; } type identityref { base A; } } }`: "union",
		`leaf a { type identityref { base A; } }
		 leaf b { type string; when "derived-from-or-self(../a, 'B')"; }`: "others derive from",
	} {
		module := `module m { yang-version 1.1; namespace "urn:m"; prefix m; organization "o"; ` +
			`identity A; identity B { base A; } identity C { base B; } container c { ` + body + ` } }`
		_, err := load(fstest.MapFS{"m.yang": {Data: []byte(module)}})
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "supported") {
			t.Errorf("%s: got %v", body, err)
		}
	}
}
