package tests

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// policyTarget is the route target that the export policy of random edits gives to some routes.
const policyTarget = "65000:3"

func possibleTargets(v lab.VRF) []string {
	if v.Policies["export-policy"] != nil {
		return append(slices.Clone(v.Export), policyTarget)
	}
	return v.Export
}

// randomPolicies has the policy "export", which gives the routes of one protocol a target and a large
// community, and "import", which rejects the routes that have that community, or those that lack it.
func randomPolicies(random *rand.Rand) lab.Object {
	const format = `{
	  "defined-sets": {"bgp-defined-sets": {"large-community-sets": {"large-community-set": [
	    {"large-community-set-name": "marked", "config": {"large-community-member": ["65000:.*:1"]}}]}}},
	  "policy-definitions": {"policy-definition": [
	    {"name": "chosen", "statements": {"statement": [
	      {"name": "1", "conditions": {"config": {"install-protocol-eq": %q}},
	       "actions": {"config": {"policy-result": "ACCEPT_ROUTE"}}},
	      {"name": "2", "actions": {"config": {"policy-result": "REJECT_ROUTE"}}}]}},
	    {"name": "export", "statements": {"statement": [
	      {"name": "1", "conditions": {"config": {"call-policy": "chosen"}}, "actions": {"bgp-actions": {
	        "set-ext-community": {"config": {"options": %q}, "inline": {"config": {"communities": [%q]}}},
	        "set-large-community": {"config": {"options": "ADD"},
	          "inline": {"config": {"communities": ["65000:0:1"]}}}}}}]}},
	    {"name": "import", "statements": {"statement": [
	      {"name": "1", "actions": {"config": {"policy-result": "REJECT_ROUTE"}}, "conditions": {"bgp-conditions": {
	        "match-large-community-set": {"config": {"large-community-set": "marked", "match-set-options": %q}}}}}]}}
	  ]}}`
	return rig.Object(fmt.Sprintf(format, oneOf(random, "STATIC", "DIRECTLY_CONNECTED", "LOCAL_AGGREGATE"),
		oneOf(random, "ADD", "REPLACE"), "route-target:"+policyTarget, oneOf(random, "ANY", "INVERT")))
}

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// editPolicyAtRandom makes one Set that changes the policies, the drain, and a VRF's aggregates and options.
func (p *node) editPolicyAtRandom(random *rand.Rand) {
	p.net.Helper()
	p.policy = randomPolicies(random)
	p.drain = oneOf(random, nil, lab.Object{"enabled": true}, lab.Object{"enabled": false, "message": "back soon"})
	if len(p.vrfs) > 0 {
		v := oneOf(random, p.vrfs...)
		v.Aggregates = nil
		for _, prefix := range []string{"198.18.0.0/21", "198.18.96.0/20", "198.18.0.0/16", "2001:db8::/32"} {
			if oneOf(random, true, false) {
				v.Aggregates = append(v.Aggregates, netip.MustParsePrefix(prefix))
			}
		}
		v.Policies = lab.Object{"default-import-policy": "ACCEPT_ROUTE", "default-export-policy": "ACCEPT_ROUTE"}
		for _, direction := range []string{"import", "export"} {
			if oneOf(random, true, false) {
				v.Policies[direction+"-policy"] = []string{direction}
			}
		}
		v.Customers = []lab.Object{randomCustomer(random)}
	}
	p.apply()
}

// randomCustomer returns a neighbor that is never connected to.
func randomCustomer(random *rand.Rand) lab.Object {
	return rig.Object(fmt.Sprintf(`{
	  "neighbor-address": "198.18.0.2", "transport": {"config": {"passive-mode": true}},
	  "config": {"peer-as": 65101, "local-as": %d, "remove-private-as": %q},
	  "timers": {"config": {"restart-time": %d}},
	  "afi-safis": {"afi-safi": [{"afi-safi-name": "IPV4_UNICAST", "config": {"enabled": true},
	    "ipv4-unicast": {"config": {"send-default-route": %t}}}]}}`,
		oneOf(random, 100, lab.AS), oneOf(random, "PRIVATE_AS_REMOVE_ALL", "PRIVATE_AS_REPLACE_ALL"),
		oneOf(random, 0, 60), oneOf(random, true, false)))
}
