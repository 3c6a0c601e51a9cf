package schema

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	goyang "github.com/openconfig/goyang/pkg/yang"
)

// Enum is a value of an enumeration or an identityref.
type Enum struct {
	Name   string
	Module string // that defines the identity; empty for an enumeration

	hasDerived bool // other identities have this one as their base
}

func (e *Enum) String() string { return e.Name }

// Type is the type of a leaf.
type Type struct {
	Name  string  // of the typedef, or of the built-in type
	Enums []*Enum // the values of an enumeration or identityref

	kind     goyang.TypeKind
	ranges   goyang.YangRange // of a number, or of a string's length
	patterns []*regexp.Regexp
	members  []*Type                   // of a union
	parse    func(string) (any, error) // of a typedef with many spellings
}

func newType(y *goyang.YangType) (*Type, error) {
	t := &Type{Name: y.Name, kind: y.Kind, ranges: y.Range, parse: typedefParsers[y.Name]}
	switch y.Kind {
	case goyang.Yuint8, goyang.Yuint16, goyang.Yuint32, goyang.Yuint64, goyang.Yint64, goyang.Ybool:
	case goyang.Ystring:
		t.ranges = y.Length
		for _, pattern := range y.Pattern {
			re, err := regexp.Compile("^(?:" + pattern + ")$")
			if err != nil {
				return nil, err
			}
			t.patterns = append(t.patterns, re)
		}
	case goyang.Yenum:
		for _, value := range y.Enum.Values() {
			t.Enums = append(t.Enums, &Enum{Name: y.Enum.Name(value)})
		}
	case goyang.Yidentityref:
		for _, id := range y.IdentityBase.Values {
			t.Enums = append(t.Enums, &Enum{id.Name, goyang.RootNode(id).Name, len(id.Values) > 0})
		}
	case goyang.Yunion:
		for _, member := range y.Type {
			m, err := newType(member)
			if err != nil {
				return nil, err
			}
			t.members = append(t.members, m)
		}
		return t, checkUnion(t.members)
	default:
		return nil, fmt.Errorf("type %s is not supported", y.Kind)
	}
	return t, nil
}

// checkUnion keeps to the unions that can be put into ygot's structs by the type of a value alone.
func checkUnion(members []*Type) error {
	enumerations := 0
	for _, m := range members {
		switch {
		case len(m.Enums) > 0 && enumerations == 0:
			enumerations++
		case m.kind != goyang.Ystring && m.kind != goyang.Yuint32 && m.parse == nil:
			return errors.New("only a union of strings, uint32 and one enumeration is supported")
		}
	}
	return nil
}

// Is64Bit reports whether RFC 7951 writes the type's numbers as strings.
func (t *Type) Is64Bit() bool { return t.kind == goyang.Yuint64 || t.kind == goyang.Yint64 }

// String says in a few words which values the type has.
func (t *Type) String() string {
	var parts []string
	for _, e := range t.Enums {
		parts = append(parts, e.Name)
	}
	for _, m := range t.members {
		parts = append(parts, m.String())
	}
	switch builtin := goyang.BaseTypedefs[t.kind.String()].YangType; {
	case t.parse != nil:
		return t.Name
	case len(parts) > 1:
		return strings.Join(parts[:len(parts)-1], ", ") + " or " + parts[len(parts)-1]
	case len(parts) == 1:
		return parts[0]
	case t.kind == goyang.Ystring && len(t.ranges) > 0:
		return fmt.Sprintf("string of %s characters", t.ranges)
	case !t.ranges.Equal(builtin.Range):
		return fmt.Sprintf("%s %s", t.kind, t.ranges)
	}
	return t.kind.String()
}

// Parse reads a value however it was spelled. An error never repeats the text,
// which may be a secret.
func (t *Type) Parse(text string) (any, error) {
	if t.kind == goyang.Ystring && t.parse == nil {
		return text, t.checkString(text)
	}
	text = strings.TrimSpace(text)
	if t.parse != nil {
		return t.parse(text)
	}
	switch t.kind {
	case goyang.Ybool:
		return parseBool(text)
	case goyang.Yenum, goyang.Yidentityref:
		if e := t.enum(text); e != nil {
			return e, nil
		}
	case goyang.Yunion:
		for _, m := range t.members {
			if v, err := m.Parse(text); err == nil {
				return v, nil
			}
		}
	default:
		return t.parseInteger(text)
	}
	return nil, fmt.Errorf("want %s", t)
}

// Check validates a value that the program made against the type, and returns its
// canonical form. An enumeration's value is given by name.
func (t *Type) Check(v any) (any, error) {
	fits := false
	switch x := v.(type) {
	case uint64:
		fits = t.unsigned() && t.allows(goyang.FromUint(x))
	case int64:
		fits = t.kind == goyang.Yint64 && t.allows(goyang.FromInt(x))
	case bool:
		fits = t.kind == goyang.Ybool
	case string:
		if t.kind == goyang.Ystring || t.Enums != nil || t.members != nil {
			return t.Parse(x)
		}
	}
	if !fits {
		return nil, fmt.Errorf("this %T is no %s", v, t)
	}
	return v, nil
}

// Text returns the canonical text of a leaf's value, as in a path's key.
func Text(v any) string {
	switch v := v.(type) {
	case string:
		return v
	case *Enum:
		return v.Name
	}
	return fmt.Sprint(v)
}

func (t *Type) enum(name string) *Enum {
	name = stripPrefix(name)
	for _, e := range t.Enums {
		if strings.EqualFold(e.Name, name) {
			return e
		}
	}
	return nil
}

func (t *Type) unsigned() bool {
	return t.kind == goyang.Yuint8 || t.kind == goyang.Yuint16 || t.kind == goyang.Yuint32 || t.kind == goyang.Yuint64
}

func (t *Type) allows(n goyang.Number) bool {
	for _, r := range t.ranges {
		if r.Min.Negative || n.Negative {
			if !n.Less(r.Min) && !r.Max.Less(n) {
				return true
			}
		} else if r.Min.Value <= n.Value && n.Value <= r.Max.Value { // Less is slow, and this is every counter
			return true
		}
	}
	return len(t.ranges) == 0
}

func (t *Type) parseInteger(text string) (any, error) {
	digits, err := wholeNumber(text)
	if err != nil {
		return nil, err
	}
	if t.unsigned() {
		if n, err := strconv.ParseUint(digits, 10, 64); err == nil && t.allows(goyang.FromUint(n)) {
			return n, nil
		}
	} else if n, err := strconv.ParseInt(digits, 10, 64); err == nil && t.allows(goyang.FromInt(n)) {
		return n, nil
	}
	return nil, fmt.Errorf("out of range; want %s", t.ranges)
}

func (t *Type) checkString(s string) error {
	control := func(r rune) bool { // RFC 7950, section 9.4
		return r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xFFFE || r == 0xFFFF
	}
	switch {
	case !utf8.ValidString(s) || strings.ContainsFunc(s, control):
		return errors.New("want UTF-8 text without control characters")
	case !t.allows(goyang.FromInt(int64(utf8.RuneCountInString(s)))):
		return fmt.Errorf("want %s characters", t.ranges)
	}
	if i := slices.IndexFunc(t.patterns, func(re *regexp.Regexp) bool { return !re.MatchString(s) }); i >= 0 {
		pattern := strings.TrimSuffix(strings.TrimPrefix(t.patterns[i].String(), "^(?:"), ")$")
		return fmt.Errorf("want text that matches %s", pattern)
	}
	return nil
}
