package web

import (
	"regexp"
	"slices"
	"testing"

	"vtpe/internal/model"
	"vtpe/server/internal/view"
)

// No compiler reads the JavaScript, where a misspelled leaf would look like one that was not measured.
func TestThePageNamesOnlyLeavesOfTheModel(t *testing.T) {
	script, err := assets.ReadFile("assets/detail.js")
	paths := regexp.MustCompile(`"(\w+/[\w/-]+)"`).FindAllStringSubmatch(string(script), -1)
	if err != nil || len(paths) == 0 {
		t.Fatalf("%d paths: %v", len(paths), err)
	}
	leaves := view.LeavesIn(model.Tunnel, "")
	for _, path := range paths {
		if !slices.Contains(leaves, path[1]) {
			t.Errorf("a tunnel has no leaf %s", path[1])
		}
	}
}
