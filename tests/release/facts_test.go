package release

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/goyang/pkg/yang"
)

// Facts are what a version offers, each by a name. A later version may add to them, and change none.
type facts map[string]any

// keptIn names each fact that a later version has removed or changed.
func (f facts) keptIn(later facts) error {
	if len(f) == 0 {
		return errors.New("nothing was found to compare")
	}
	var errs []error
	for _, name := range slices.Sorted(maps.Keys(f)) {
		now, ok := later[name]
		switch {
		case !ok:
			errs = append(errs, fmt.Errorf("%s: is gone", name))
		case isWider(now, f[name]):
		case fmt.Sprint(now) != fmt.Sprint(f[name]):
			errs = append(errs, fmt.Errorf("%s: was %v, and is %v", name, f[name], now))
		}
	}
	return errors.Join(errs...)
}

// isWider reports whether a range has grown, which leaves every old value valid.
func isWider(now, was any) bool {
	wide, isRange := now.(yang.YangRange)
	narrow, wasRange := was.(yang.YangRange)
	return isRange && wasRange && len(narrow) > 0 && wide.Contains(narrow)
}

// An edit alters a text, to show what a comparison makes of the change.
type edit struct {
	from, to  string
	complaint string // empty if the change is compatible
}

// tryEdits gives compare the text with each edit in turn.
func tryEdits(t *testing.T, text string, compare func(edited string) error, edits []edit) {
	t.Helper()
	for _, e := range edits {
		if !strings.Contains(text, e.from) {
			t.Fatalf("no %q to edit", e.from)
		}
		err := compare(strings.ReplaceAll(text, e.from, e.to))
		if (err == nil) != (e.complaint == "") || !strings.Contains(fmt.Sprint(err), e.complaint) {
			t.Errorf("with %q for %q: got %v, want %q", e.to, e.from, err, e.complaint)
		}
	}
}
