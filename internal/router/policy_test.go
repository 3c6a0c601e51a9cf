package router_test

import (
	"fmt"
	"strings"
	"testing"

	"vtpe/internal/router"
	"vtpe/server"
)

// calling returns policies p0, p1 and so on, each of which calls the next from so many statements.
func calling(policies, statements int) (yaml string) {
	for p := range policies {
		yaml += fmt.Sprintf("\n      - name: p%d\n        statements:\n          statement:", p)
		for s := range statements {
			yaml += fmt.Sprintf("\n            - name: \"%d\"", s)
			if p+1 < policies {
				yaml += fmt.Sprintf("\n              conditions: {config: {call-policy: p%d}}", p+1)
			}
		}
	}
	return yaml
}

func TestMistakesInPoliciesAndNeighborOptionsAreNamedByPath(t *testing.T) {
	const (
		definitions = "policy-definition:"
		condition   = "install-protocol-eq: STATIC"
		action      = "set-community: {config: {options: ADD}, reference: {config: {community-set-refs: [gold]}}}"
		sets        = "bgp-defined-sets:"
		ce          = `site-of-origin: "65000:7"}`
		core        = "peer-group: core,"
		global      = "              global:"
		static      = "          - identifier: STATIC"
	)
	aggregate := func(name, prefix string) string {
		return fmt.Sprintf("          - {identifier: LOCAL_AGGREGATE, name: %s, "+
			"local-aggregates: {aggregate: [{prefix: %s}]}}\n", name, prefix)
	}
	atCE := func(direction string) string {
		return ce + "\n                    apply-policy: {config: {" + direction + "-policy: [mark]}}"
	}
	good := config(1, 2, map[int]int{1: 179, 2: 179})
	must(server.Load([]byte(strings.Replace(good, definitions, definitions+calling(9, 2), 1)), router.Check))
	for want, edits := range map[string][]string{
		`call-policy: policies call each other in a loop: "mark" calls "no-private-gold" calls "mark"`: {
			condition, "call-policy: no-private-gold",
			"  match-prefix-set:", "  config: {call-policy: mark}\n                match-prefix-set:",
		},
		`in a loop: "mark" calls "mark"`:                 {condition, "call-policy: mark"},
		"/conditions/config/call-policy: ":               {condition, "call-policy: mrak"},
		"call-policy: calls are nested more than 8 deep": {definitions, definitions + calling(10, 1)},
		"calls lead to more than 10000 statements":       {definitions, definitions + calling(5, 10)},
		`=x]/config/ext-community-member: community "65000:1": want route-target:`: {sets, sets + "\n      " +
			`ext-community-sets: {ext-community-set: [{ext-community-set-name: x, ` +
			`config: {ext-community-member: ["65000:1"]}}]}`},
		`set-large-community/inline/config/communities: community "1:2": want three`: {
			action, `set-large-community: {config: {options: ADD}, inline: {config: {communities: ["1:2"]}}}`,
		},
		`reference/config/ext-community-set-refs: there is no ext-community set "gold"`: {
			action,
			"set-ext-community: {config: {options: ADD}, reference: {config: {ext-community-set-refs: [gold]}}}",
		},
		"set-next-hop: 224.0.0.1 is not a unicast address": {action, "config: {set-next-hop: 224.0.0.1}"},
		`export-policy: policy "mark": set-next-hop is for sessions with CEs`: {
			action, "config: {set-next-hop: 192.0.2.9}",
		},
		`import-policy: policy "mark": set-next-hop SELF is for export`: {
			action, "config: {set-next-hop: SELF}", ce, atCE("import"),
		},
		`export-policy: policy "mark": set-next-hop PEER_ADDRESS is for import`: {
			action, "config: {set-next-hop: PEER_ADDRESS}", ce, atCE("export"),
		},
		"config/local-as: this is for a neighbor in another AS": {core, core + " local-as: 7,"},
		"config/local-as: 65101 is the neighbor's own AS":       {ce, "local-as: 65101}"},
		"config/local-as: AS 23456 is reserved":                 {ce, "local-as: 23456}"},
		"config/remove-private-as: this is for a neighbor in another AS": {
			core, core + " remove-private-as: PRIVATE_AS_REMOVE_ALL,",
		},
		"graceful-shutdown/config/message: the message has 256 bytes": {
			global,
			global + "\n                graceful-shutdown: {config: {message: " + strings.Repeat("é", 128) + "}}",
		},
		"global/graceful-shutdown: this drains the whole router": {
			"customers\n            bgp:",
			"customers\n            bgp:\n              global: {graceful-shutdown: {config: {enabled: true}}}",
		},
		"[prefix=10.0.0.1/32]: 10.0.0.1/32 is one address": {static, aggregate("a", "10.0.0.1/32") + static},
		"aggregates are already configured under the name": {
			static, aggregate("a", "10.0.0.0/8") + aggregate("b", "11.0.0.0/8") + static,
		},
	} {
		_, err := server.Load([]byte(strings.NewReplacer(edits...).Replace(good)), router.Check)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
