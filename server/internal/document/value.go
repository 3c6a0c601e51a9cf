package document

import "fmt"

// Limits on one document, all far above what a configuration needs.
const (
	MaxFileBytes = 16 << 20
	maxDepth     = 64
	maxValues    = 2_000_000 // counting each use of a YAML alias in full
)

// Kind says what a Value is.
type Kind uint8

// The kinds of value.
const (
	Null   Kind = iota
	Blank       // a YAML key with nothing after it
	Bare        // a scalar without quotes
	Quoted      // a scalar that is certainly text
	Array
	Object
)

func (k Kind) String() string {
	return [...]string{"null", "nothing", "a single value", "a string", "a list", "an object"}[k]
}

// Value is a node of a document.
type Value struct {
	Kind  Kind
	Line  int    // from 1; that of its name if it is a member
	Name  string // if it is a member of an object
	Text  string // of a scalar
	Items []*Value
}

// Member returns the member of that name, or nil.
func (v *Value) Member(name string) *Value {
	for _, item := range v.Items {
		if v.Kind == Object && item.Name == name {
			return item
		}
	}
	return nil
}

// budget counts down the values that a document may still have.
type budget int

type limitError struct{ error }

func (b *budget) spend(line, depth int) error {
	*b--
	switch {
	case depth > maxDepth:
		return limitError{fmt.Errorf("line %d: nested more than %d deep", line, maxDepth)}
	case *b < 0:
		return limitError{fmt.Errorf("line %d: the document expands to more than %d values", line, maxValues)}
	}
	return nil
}
