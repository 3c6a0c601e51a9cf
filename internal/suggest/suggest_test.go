package suggest

import (
	"strings"
	"testing"
)

func TestNearest(t *testing.T) {
	long := strings.Repeat("a", maxLength)
	names := []string{"red", "rod", "interface", "interfaces", long}
	for wrong, want := range map[string]string{
		"RED":       "red",
		"rde":       "red",
		"rid":       "red", // the first of equals
		"intrfaces": "interfaces",
		"blue":      "",
		"":          "",
		long[1:]:    long,
		long + "a":  "",
	} {
		if got := Nearest(wrong, names); got != want {
			t.Errorf("%q: got %q, want %q", wrong, got, want)
		}
	}
}
