package wire

import (
	"math"
	"slices"
)

// The optional transitive attributes whose meaning lies with another package.

// Transitive returns such an attribute, as it came and its value alone. Whole is nil if there is none.
func (a *Attributes) Transitive(code uint8) (whole, value []byte) {
	if found, at := a.findOpaque(code); at >= 0 {
		return found.whole, found.value
	}
	return nil, nil
}

// SetTransitive adds or replaces one. A nil value removes it.
func (a *Attributes) SetTransitive(code uint8, value []byte) {
	a.removeOpaque(code)
	if value != nil {
		a.Opaque = slices.Concat(a.Opaque, transitiveHeader(code, len(value)), value)
	}
}

func transitiveHeader(code uint8, size int) []byte {
	if size > math.MaxUint8 {
		return be.AppendUint16([]byte{flagsKind | flagExtended, code}, uint16(size))
	}
	return []byte{flagsKind, code, byte(size)}
}

// TransitiveValue returns the value of a whole attribute with this code, or nil if it is not one.
func TransitiveValue(whole []byte, code uint8) []byte {
	if a, ok := cutAttribute(whole); ok && a.code == code {
		return a.value
	}
	return nil
}
