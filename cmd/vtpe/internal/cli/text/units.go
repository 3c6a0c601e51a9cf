package text

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// The functions that take a pointer return "" for nil: what has not been
// measured must not look like zero.

// Exact writes all of a number.
func Exact(n *uint64) string {
	if n == nil {
		return ""
	}
	return strconv.FormatUint(*n, 10)
}

// Count writes a number in full below 10,000, and otherwise to three digits.
func Count(n *uint64) string {
	if n == nil || *n < 10_000 {
		return Exact(n)
	}
	return scaled(float64(*n), "", "k", "M", "G", "T", "P", "E")
}

// Delay writes nanoseconds to three digits.
func Delay(ns *uint64) string {
	switch {
	case ns == nil:
		return ""
	case *ns < 1000:
		return Exact(ns) + "ns"
	}
	return scaled(float64(*ns), "ns", "µs", "ms", "s")
}

// Loss writes parts per million as such below 0.1%.
func Loss(ppm *uint64) string {
	switch {
	case ppm == nil:
		return ""
	case *ppm == 0:
		return "0%"
	case *ppm < 1000:
		return Exact(ppm) + "ppm"
	case *ppm < 1_000_000:
		return scaled(min(float64(*ppm)/1e4, 99.9), "%") // 100% means that nothing arrives
	}
	return "100%"
}

// scaled takes units that are each a thousand of the one before.
func scaled(v float64, units ...string) string {
	for v >= 999.5 && len(units) > 1 {
		v, units = v/1000, units[1:]
	}
	decimals := 0
	if v < 9.995 {
		decimals = 2
	} else if v < 99.95 {
		decimals = 1
	}
	return strconv.FormatFloat(v, 'f', decimals, 64) + units[0]
}

// Age writes the time since a moment in Unix nanoseconds, in its two largest units.
func Age(now time.Time, then *uint64) string {
	if then == nil {
		return ""
	}
	const minute, hour, day = 60, 60 * 60, 24 * 60 * 60
	switch s := max(0, int64(now.Sub(time.Unix(0, int64(*then)))/time.Second)); {
	case s < minute:
		return fmt.Sprintf("%ds", s)
	case s < hour:
		return fmt.Sprintf("%dm%02ds", s/minute, s%minute)
	case s < day:
		return fmt.Sprintf("%dh%02dm", s/hour, s%hour/minute)
	default:
		return fmt.Sprintf("%dd%02dh", s/day, s%day/hour)
	}
}

// Plural writes a number with its noun.
func Plural[N int | uint64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// Words turns the model's constants into a phrase: NO_ROUTES into "no routes".
func Words(constants ...string) string {
	phrase := strings.ToLower(strings.ReplaceAll(strings.Join(constants, ", "), "_", " "))
	return initialisms.Replace(phrase)
}

var initialisms = strings.NewReplacer("vlan", "VLAN", "vrf", "VRF", "as loop", "AS loop", "peer as", "peer AS")

// IP writes an address or a prefix, and the zero one as "".
func IP[T interface {
	IsValid() bool
	String() string
}](v T) string {
	if !v.IsValid() {
		return ""
	}
	return v.String()
}
