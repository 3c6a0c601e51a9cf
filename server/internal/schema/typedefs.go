package schema

import (
	"errors"
	"fmt"
	"math/big"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"vtpe/bgp/wire"
)

// ASNumber is the typedef in which a decimal point means asdot (RFC 5396).
const ASNumber = "as-number"

// typedefParsers has the typedefs that a pattern cannot check, or whose values can
// be written in several ways. Each function returns the one canonical value.
var typedefParsers = map[string]func(string) (any, error){
	"ipv4-address":        address("an IPv4 address", netip.Addr.Is4),
	"ipv6-address":        address("an IPv6 address", netip.Addr.Is6),
	"ip-address":          address("an IPv4 or IPv6 address", netip.Addr.IsValid),
	"neighbor-address":    parseNeighborAddress,
	"ip-prefix":           parsePrefix,
	ASNumber:              parseASN,
	"route-distinguisher": wireParser(wire.ParseRD),
	"route-target":        wireParser(wire.ParseRouteTarget),
}

func address(what string, fits func(netip.Addr) bool) func(string) (any, error) {
	return func(text string) (any, error) {
		a, err := netip.ParseAddr(text)
		switch {
		case strings.ContainsAny(text, "/%"):
			return nil, fmt.Errorf("want %s alone, without a length or zone", what)
		case err != nil || !fits(a):
			return nil, fmt.Errorf("want %s", what)
		}
		return a.String(), nil
	}
}

func parseNeighborAddress(text string) (any, error) {
	if a, err := netip.ParseAddr(text); err == nil && a.Zone() != "" && a.IsLinkLocalUnicast() {
		return a.String(), nil
	}
	return address("an IPv4 or IPv6 address", netip.Addr.IsValid)(text)
}

func parsePrefix(text string) (any, error) {
	p, err := netip.ParsePrefix(text)
	switch {
	case err != nil:
		return nil, errors.New("want an IPv4 or IPv6 prefix, as address/length")
	case p != p.Masked():
		return nil, fmt.Errorf("it has host bits set; did you mean %s?", p.Masked())
	}
	return p.String(), nil
}

func wireParser[T fmt.Stringer](parse func(string) (T, error)) func(string) (any, error) {
	return func(text string) (any, error) {
		v, err := parse(strings.ToLower(text))
		if cause := errors.Unwrap(err); cause != nil {
			return nil, cause // without the text
		}
		return v.String(), err
	}
}

func parseASN(text string) (any, error) {
	high, low, dotted := strings.Cut(text, ".")
	bits := 16
	if !dotted {
		high, low, bits = "0", text, 32
	}
	h, errHigh := strconv.ParseUint(high, 10, 16)
	l, errLow := strconv.ParseUint(low, 10, bits)
	if errHigh != nil || errLow != nil || h|l == 0 || hasLeadingZero(high) || hasLeadingZero(low) {
		return nil, errors.New("want an AS number: 1..4294967295, or asdot such as 1.10, without leading zeros")
	}
	return h<<16 | l, nil
}

func parseBool(text string) (any, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return nil, errors.New("want true or false")
}

func hasLeadingZero(digits string) bool { return len(digits) > 1 && digits[0] == '0' }

var (
	plainNumber = regexp.MustCompile(`^[+-]?([0-9]+)(\.0)?$`)
	exponent    = regexp.MustCompile(`^-?[0-9](\.[0-9]{1,30})?[eE]\+?[0-9]{1,2}$`)
)

// wholeNumber returns the plain digits of 5, 5.0 or 5e+06, which is how tools
// that know only floats write integers. It refuses 1.000 and 010, which mean
// different numbers to different people.
func wholeNumber(text string) (string, error) {
	if m := plainNumber.FindStringSubmatch(text); m != nil {
		if hasLeadingZero(m[1]) {
			return "", errors.New("a leading zero may or may not mean octal; write the number without it")
		}
		return strings.TrimSuffix(strings.TrimPrefix(text, "+"), ".0"), nil
	}
	if exponent.MatchString(text) {
		if r, ok := new(big.Rat).SetString(text); ok && r.IsInt() {
			return r.Num().String(), nil
		}
	}
	return "", errors.New("want a whole number")
}
