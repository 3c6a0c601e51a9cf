package text

import (
	"cmp"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Natural compares names with the numbers in them as numbers: vrf2 comes before vrf10.
func Natural(a, b string) int {
	if a == b {
		return 0
	}
	for x, y := a, b; ; {
		if x == "" || y == "" {
			return cmp.Or(cmp.Compare(len(x), len(y)), strings.Compare(a, b))
		}
		m, n := digits(x), digits(y)
		order := cmp.Compare(x[0], y[0])
		if m > 0 && n > 0 {
			p, q := strings.TrimLeft(x[:m], "0"), strings.TrimLeft(y[:n], "0")
			order = cmp.Or(cmp.Compare(len(p), len(q)), strings.Compare(p, q))
		}
		if order != 0 {
			return order
		}
		x, y = x[max(m, 1):], y[max(n, 1):]
	}
}

// digits returns how many s begins with.
func digits(s string) (n int) {
	for n < len(s) && '0' <= s[n] && s[n] <= '9' {
		n++
	}
	return n
}

// Nearest returns the name that is a slip of the hand from a wrong one, or "".
func Nearest(wrong string, names []string) (near string) {
	const longest = 256 // twice what a name may be
	best := 2 + len(wrong)/3
	for i := 0; i < len(names) && len(wrong) <= longest; i++ {
		if d := levenshtein.ComputeDistance(strings.ToLower(wrong), strings.ToLower(names[i])); d < best {
			near, best = names[i], d
		}
	}
	return near
}
