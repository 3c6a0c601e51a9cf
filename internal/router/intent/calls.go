package intent

import (
	"slices"
	"strconv"
	"strings"

	"vtpe/internal/policy"
)

// The limits on call-policy. The second bounds the work for one route, which could otherwise grow
// with the power of the depth.
const (
	maxCallDepth        = 8
	maxCalledStatements = 10_000
)

// definition is a policy. Its statements are its own, and are filled in when it is read.
type definition struct {
	policy.Subroutine
	calls []call

	// What its calls lead to, once checked.
	checked       bool
	depth, called int
}

type call struct {
	at     Path // of the leaf
	callee string
}

// checkCalls refuses loops, and calls beyond the limits. Callers are the policies that lead to this one.
func (r *reader) checkCalls(name string, callers []string) error {
	d := r.policies[name]
	if d.checked {
		return nil
	}
	callers = append(callers, name)
	for _, c := range d.calls {
		if i := slices.Index(callers, c.callee); i >= 0 {
			var loop []string
			for _, name := range append(callers[i:], c.callee) {
				loop = append(loop, strconv.Quote(name))
			}
			return c.at.Errorf("", "policies call each other in a loop: %s", strings.Join(loop, " calls "))
		}
		if err := r.checkCalls(c.callee, callers); err != nil {
			return err
		}
		callee := r.policies[c.callee]
		d.depth = max(d.depth, callee.depth+1)
		d.called += len(callee.Statements) + callee.called
		switch {
		case d.depth > maxCallDepth:
			return c.at.Errorf("", "calls are nested more than %d deep", maxCallDepth)
		case d.called > maxCalledStatements:
			return c.at.Errorf("", "the policy's calls lead to more than %d statements", maxCalledStatements)
		}
	}
	d.checked = true
	return nil
}
