package problems

import (
	"encoding/binary"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// attributes is a list of netlink attributes, which is searched where it lies.
type attributes []byte

// all yields each attribute's type and value. It ends at one that is malformed.
func (a attributes) all(yield func(uint16, attributes) bool) {
	for len(a) >= unix.SizeofRtAttr {
		length, kind := int(binary.NativeEndian.Uint16(a)), binary.NativeEndian.Uint16(a[2:])
		if length < unix.SizeofRtAttr || length > len(a) {
			return
		}
		if !yield(kind&nl.NLA_TYPE_MASK, a[unix.SizeofRtAttr:length]) {
			return
		}
		a = a[min(len(a), (length+unix.RTA_ALIGNTO-1)&^(unix.RTA_ALIGNTO-1)):]
	}
}

// get returns nil if there is no such attribute.
func (a attributes) get(kind uint16) attributes {
	for k, value := range a.all {
		if k == kind {
			return value
		}
	}
	return nil
}

func (a attributes) text(kind uint16) string { return unix.ByteSliceToString(a.get(kind)) }

func (a attributes) uint32(kind uint16) uint32 { return word(a.get(kind), 0) }

// word returns the nth 32-bit field of a structure, or zero if it is too short.
func word(b []byte, n int) uint32 {
	if len(b) < 4*(n+1) {
		return 0
	}
	return binary.NativeEndian.Uint32(b[4*n:])
}

// doubleWord is word for 64-bit fields.
func doubleWord(b []byte, n int) uint64 {
	if len(b) < 8*(n+1) {
		return 0
	}
	return binary.NativeEndian.Uint64(b[8*n:])
}
