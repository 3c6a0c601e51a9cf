package policy

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"vtpe/bgp/wire"
)

// Match says how many members of a set a route must match.
type Match uint8

// The ways to match.
const (
	Any    Match = iota
	All          // every member
	Invert       // none
)

func match[T any](m Match, members []T, matches func(T) bool) bool {
	if m == All {
		return !slices.ContainsFunc(members, func(member T) bool { return !matches(member) })
	}
	return slices.ContainsFunc(members, matches) != (m == Invert)
}

// PrefixSet is prefixes, each with ranges of lengths. The zero value is empty.
// A match costs one lookup for each distinct length, however many members there are.
type PrefixSet struct {
	ranges  map[netip.Prefix][][2]int
	lengths []int // of the keys of ranges, sorted
}

// Add adds the routes within p whose length is in a range, written "21..24" or "exact".
func (s *PrefixSet) Add(p netip.Prefix, lengths string) error {
	low, high := p.Bits(), p.Bits()
	if lengths != "exact" {
		from, to, _ := strings.Cut(lengths, "..")
		var errLow, errHigh error
		low, errLow = strconv.Atoi(from)
		high, errHigh = strconv.Atoi(to)
		if errLow != nil || errHigh != nil || low < p.Bits() || low > high || high > p.Addr().BitLen() {
			return fmt.Errorf("lengths %q of %v: want exact, or a range within %d..%d",
				lengths, p, p.Bits(), p.Addr().BitLen())
		}
	}
	if s.ranges == nil {
		s.ranges = map[netip.Prefix][][2]int{}
	}
	s.ranges[p.Masked()] = append(s.ranges[p.Masked()], [2]int{low, high})
	if i, known := slices.BinarySearch(s.lengths, p.Bits()); !known {
		s.lengths = slices.Insert(s.lengths, i, p.Bits())
	}
	return nil
}

func (s *PrefixSet) contains(p netip.Prefix) bool {
	for _, length := range s.lengths {
		if length > p.Bits() {
			break
		}
		for _, r := range s.ranges[netip.PrefixFrom(p.Addr(), length).Masked()] {
			if r[0] <= p.Bits() && p.Bits() <= r[1] {
				return true
			}
		}
	}
	return false
}

// PathSet is patterns for AS paths. The zero value is empty.
type PathSet struct{ members []*regexp.Regexp }

// Add adds a regular expression, to be sought in the text of [wire.ASPath.String].
// An underscore stands for whatever lies between two ASNs, or for either end.
func (s *PathSet) Add(pattern string) error {
	_, err := regexp.Compile(pattern) // for an error in the user's own words
	var re *regexp.Regexp
	if err == nil {
		re, err = regexp.Compile(strings.ReplaceAll(pattern, "_", `(?:^|[ ,{}]|$)`))
	}
	if err != nil {
		return fmt.Errorf("AS path %q: %w", pattern, err)
	}
	s.members = append(s.members, re)
	return nil
}

func (s *PathSet) matches(m Match, path wire.ASPath) bool {
	text := path.String()
	return match(m, s.members, func(re *regexp.Regexp) bool { return re.MatchString(text) })
}
