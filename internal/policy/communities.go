package policy

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"vtpe/bgp/wire"
)

// Community is a standard, an extended or a large community.
type Community interface {
	uint32 | uint64 | wire.LargeCommunity
}

// CommunitySet is communities of one size, and patterns for them. The zero value is empty.
type CommunitySet[C Community] struct{ members []member[C] }

type member[C Community] struct {
	value   C
	pattern *regexp.Regexp // in place of the value
}

// Add adds a community, or a regular expression that must match the whole of a community's text.
// Text that can only be a mistyped community is refused, and not taken as a pattern that matches nothing.
func (s *CommunitySet[C]) Add(text string) (err error) {
	var m member[C]
	if literal.MatchString(text) {
		m.value, err = parse[C](text)
	} else {
		m.pattern, err = compileWhole(text)
	}
	if err == nil {
		s.members = append(s.members, m)
	}
	return err
}

// literal matches text in which nothing but a dot between two digits could be an operator.
var literal = regexp.MustCompile(`^[\w:-]*$|^route-(target|origin):\d+(\.\d+)+:\d*$`)

func compileWhole(text string) (*regexp.Regexp, error) {
	pattern, err := regexp.Compile(text) // for an error in the user's own words
	if err == nil {
		pattern, err = regexp.Compile("^(?:" + text + ")$")
	}
	if err != nil {
		return nil, fmt.Errorf("community %q: %w", text, err)
	}
	return pattern, nil
}

func parse[C Community](text string) (c C, err error) {
	switch c := any(&c).(type) {
	case *uint32:
		*c, err = parseStandard(text)
	case *uint64:
		*c, err = wire.ParseExtCommunity(text)
	case *wire.LargeCommunity:
		*c, err = parseLarge(text)
	}
	if err != nil {
		return c, fmt.Errorf("community %w", err)
	}
	return c, nil
}

func format[C Community](c C) (text string) {
	switch c := any(c).(type) {
	case uint32:
		text = fmt.Sprintf("%d:%d", c>>16, c&0xffff)
	case uint64:
		text = wire.FormatExtCommunity(c)
	case wire.LargeCommunity:
		text = fmt.Sprintf("%d:%d:%d", c[0], c[1], c[2])
	}
	return text
}

var (
	wellKnown = map[string]uint32{
		"GRACEFUL_SHUTDOWN":   wire.GracefulShutdown,
		"ACCEPT_OWN":          0xffff0001, // RFC 7611
		"LLGR_STALE":          0xffff0006, // RFC 9494
		"NO_LLGR":             0xffff0007,
		"BLACKHOLE":           0xffff029a, // RFC 7999
		"NO_EXPORT":           wire.NoExport,
		"NO_ADVERTISE":        wire.NoAdvertise,
		"NO_EXPORT_SUBCONFED": wire.NoExportSubconfed,
		"NOPEER":              0xffffff04, // RFC 3765
	}
	communityName = regexp.MustCompile(`^([a-z-]+:)?([A-Za-z_-]+)$`) // a name, perhaps after its module's
)

// parseStandard reads "65000:1", a number or a well-known name.
func parseStandard(text string) (uint32, error) {
	if name := communityName.FindStringSubmatch(text); name != nil {
		c, known := wellKnown[strings.ToUpper(name[2])]
		if !known {
			names := slices.Sorted(maps.Keys(wellKnown))
			return 0, fmt.Errorf("%q: the names are %s", text, strings.Join(names, ", "))
		}
		return c, nil
	}
	high, low, halves := strings.Cut(text, ":")
	bits := 16
	if !halves {
		high, low, bits = "0", text, 32
	}
	h, errHigh := strconv.ParseUint(high, 10, 16)
	l, errLow := strconv.ParseUint(low, 10, bits)
	if errHigh != nil || errLow != nil {
		return 0, fmt.Errorf("%q: want two numbers up to 65535 with a colon between, or one of 32 bits", text)
	}
	return uint32(h<<16 | l), nil
}

func parseLarge(text string) (c wire.LargeCommunity, _ error) {
	parts := strings.Split(text, ":")
	for i, part := range parts {
		n, err := strconv.ParseUint(part, 10, 32)
		if err != nil || len(parts) != len(c) {
			return c, fmt.Errorf("%q: want three numbers of 32 bits with colons between", text)
		}
		c[i] = uint32(n)
	}
	return c, nil
}

// Values returns the communities, or false if the set has a pattern.
func (s *CommunitySet[C]) Values() (values []C, ok bool) {
	for _, m := range s.members {
		if m.pattern != nil {
			return nil, false
		}
		values = append(values, m.value)
	}
	return values, true
}

func (s *CommunitySet[C]) matches(how Match, have []C) bool {
	return match(how, s.members, func(m member[C]) bool {
		if m.pattern == nil {
			return slices.Contains(have, m.value)
		}
		return slices.ContainsFunc(have, func(c C) bool { return m.pattern.MatchString(format(c)) })
	})
}

// CommunityChange removes, and then adds.
type CommunityChange[C Community] struct {
	// Replace removes all. Of extended communities it removes only the kinds in Add, if that has any,
	// so that new route targets leave a route its site of origin and its encapsulations.
	Replace bool
	Remove  *CommunitySet[C]
	Add     []C
}

// apply leaves have alone.
func (change *CommunityChange[C]) apply(have []C) []C {
	have = slices.DeleteFunc(slices.Clone(have), change.removes)
	for _, c := range change.Add {
		if !slices.Contains(have, c) {
			have = append(have, c)
		}
	}
	return have
}

func (change *CommunityChange[C]) removes(c C) bool {
	if !change.Replace {
		return change.Remove != nil && change.Remove.matches(Any, []C{c})
	}
	if added, extended := any(change.Add).([]uint64); extended && len(added) > 0 {
		return slices.ContainsFunc(added, func(add uint64) bool { return wire.SameKind(add, any(c).(uint64)) })
	}
	return true
}
