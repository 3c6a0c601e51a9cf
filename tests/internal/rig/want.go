package rig

import (
	"errors"
	"fmt"
	"math"
	"reflect"

	"vtpe/internal/lab"
)

// A Want says what some leaves must be: a value, a [Span], or nil for absent.
type Want map[string]any

// A Span is the least and the greatest of a range of numbers.
type Span [2]int64

// AtLeast returns the span of the numbers that are no smaller.
func AtLeast[N int | uint64](n N) Span { return Span{int64(n), math.MaxInt64} }

// Has reports whether a value is a number within the span.
func (s Span) Has(value any) bool {
	n, ok := value.(int64)
	if u, unsigned := value.(uint64); unsigned {
		n, ok = int64(u), true
	}
	return ok && s[0] <= n && n <= s[1]
}

// Check names each leaf that is not as wanted.
func (w Want) Check(leaves lab.Leaves) (err error) {
	for path, wanted := range w {
		if got := leaves[path]; !matches(got, wanted) {
			err = errors.Join(err, fmt.Errorf("%s is %v, want %v", path, got, wanted))
		}
	}
	return err
}

func matches(got, wanted any) bool {
	switch wanted := wanted.(type) {
	case int:
		return got == uint64(wanted)
	case Span:
		return wanted.Has(got)
	}
	return reflect.DeepEqual(got, wanted)
}
