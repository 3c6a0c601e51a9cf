package web

import (
	"testing"

	"vtpe/server/internal/view"
)

func TestATunnelIsNotSilentWhileItsFirstQueryIsOnItsWay(t *testing.T) {
	for _, c := range []struct {
		queries    uint64
		responding bool
		want       condition
	}{{0, false, unmeasured}, {1, false, unmeasured}, {1, true, measured}, {2, false, silent}} {
		e := view.Entry{Query: sampleQuery}
		for _, leaf := range sampleQuery.Leaves() {
			values := map[string]any{"oper-status": "UP", "queries-sent": c.queries, "responding": c.responding}
			e.Values = append(e.Values, values[leaf.Name])
		}
		if got := conditionOf(e, vrfs["red"]); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
