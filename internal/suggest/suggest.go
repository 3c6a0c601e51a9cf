// Package suggest finds the name for a "did you mean" in an error.
package suggest

import (
	"strings"

	"github.com/agnivade/levenshtein"
)

// maxLength bounds the work. It is twice the longest name that the model allows.
const maxLength = 256

// Nearest returns the name of which wrong is most likely a typo, or "" if none is close.
// Case is ignored. One edit is tolerated, and one more for every three bytes of wrong.
func Nearest(wrong string, names []string) string {
	if len(wrong) > maxLength {
		return ""
	}
	nearest, limit := "", 1+len(wrong)/3
	for _, name := range names {
		distance := levenshtein.ComputeDistance(strings.ToLower(wrong), strings.ToLower(name))
		if distance <= limit {
			nearest, limit = name, distance-1
		}
	}
	return nearest
}
