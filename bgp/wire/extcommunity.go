package wire

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// Extended communities as policies write them.

// ParseExtCommunity reads all that [FormatExtCommunity] writes.
func ParseExtCommunity(s string) (uint64, error) {
	switch {
	case strings.HasPrefix(s, "route-target:"):
		target, err := ParseRouteTarget(s)
		return uint64(target), err
	case strings.HasPrefix(s, "route-origin:"):
		origin, err := ParseSiteOfOrigin(s)
		return uint64(origin), err
	case strings.HasPrefix(s, "0x") && len(s) == len("0x")+16:
		if c, err := strconv.ParseUint(s[2:], 16, 64); err == nil {
			return c, nil
		}
	}
	return 0, fmt.Errorf("%q: %w", s, errExtCommunityForm)
}

var errExtCommunityForm = errors.New(
	"want route-target:ASN:number, route-origin:ASN:number, or 0x and 16 hexadecimal digits")

// FormatExtCommunity writes "route-target:65000:1", "route-origin:192.0.2.1:1" or, for any
// other kind, "0x" and 16 hexadecimal digits.
func FormatExtCommunity(c uint64) string {
	switch {
	case isTarget(c):
		return "route-target:" + formatValue(c>>56, c&valueMask)
	case isOrigin(c):
		return "route-origin:" + formatValue(c>>56, c&valueMask)
	}
	return fmt.Sprintf("0x%016x", c)
}

// SameKind reports whether two extended communities are both route targets, are both
// sites of origin, or have the same type and subtype.
func SameKind(a, b uint64) bool {
	return a>>48 == b>>48 || isTarget(a) && isTarget(b) || isOrigin(a) && isOrigin(b)
}
