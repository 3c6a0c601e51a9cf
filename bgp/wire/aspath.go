package wire

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// ASTrans stands for a 4-byte ASN where there is room for two bytes (RFC 6793).
const ASTrans = 23456

const (
	segmentSet            = 1
	segmentSequence       = 2
	segmentConfedSequence = 3
	segmentConfedSet      = 4
)

// Segment is an AS_SEQUENCE or an AS_SET, of 1 to 255 ASNs.
type Segment struct {
	Set  bool
	ASNs []uint32
}

// ASPath is an AS_PATH, nearest AS first.
type ASPath []Segment

// Len is the length that the decision process sees: a set counts as one.
func (p ASPath) Len() (n int) {
	for _, s := range p {
		if s.Set {
			n++
		} else {
			n += len(s.ASNs)
		}
	}
	return n
}

// Neighbor returns the AS that the route was learned from, or zero if the path
// is empty or begins with a set (RFC 4271 section 9.1.2.2c).
func (p ASPath) Neighbor() uint32 {
	if len(p) == 0 || p[0].Set {
		return 0
	}
	return p[0].ASNs[0]
}

// Count returns how often as is in the path.
func (p ASPath) Count(as uint32) (n int) {
	for _, s := range p {
		for _, member := range s.ASNs {
			if member == as {
				n++
			}
		}
	}
	return n
}

// Replace returns a path with one AS in the place of another. It leaves p alone.
func (p ASPath) Replace(old, as uint32) ASPath {
	p = slices.Clone(p)
	for i := range p {
		p[i].ASNs = slices.Clone(p[i].ASNs)
		for j, member := range p[i].ASNs {
			if member == old {
				p[i].ASNs[j] = as
			}
		}
	}
	return p
}

// ReplacePrivate returns a path in which as replaces each private ASN (RFC 6996) other than keep.
// If as is zero they are removed. It leaves p alone.
func (p ASPath) ReplacePrivate(as, keep uint32) (replaced ASPath) {
	for _, s := range p {
		var asns []uint32
		for _, member := range s.ASNs {
			if !isPrivate(member) || member == keep {
				asns = append(asns, member)
			} else if as != 0 {
				asns = append(asns, as)
			}
		}
		if len(asns) > 0 {
			replaced = append(replaced, Segment{s.Set, asns})
		}
	}
	return replaced
}

func isPrivate(as uint32) bool {
	return 64512 <= as && as < math.MaxUint16 || 4200000000 <= as && as < math.MaxUint32
}

// String writes the path as "64500 64501 {64502,64503}".
func (p ASPath) String() string {
	var b []byte
	for _, s := range p {
		before, between, after := " ", " ", ""
		if s.Set {
			before, between, after = " {", ",", "}"
		}
		for _, as := range s.ASNs {
			b, before = strconv.AppendUint(append(b, before...), uint64(as), 10), between
		}
		b = append(b, after...)
	}
	return strings.TrimPrefix(string(b), " ")
}

// Prepend returns a path that begins with as. It leaves p alone.
func (p ASPath) Prepend(as uint32) ASPath {
	first := Segment{ASNs: []uint32{as}}
	if len(p) > 0 && !p[0].Set && len(p[0].ASNs) < math.MaxUint8 {
		first.ASNs, p = append(first.ASNs, p[0].ASNs...), p[1:]
	}
	return append(ASPath{first}, p...)
}

// parseASPath reads AS_PATH or AS4_PATH. GoBGP's decoder is of no use here: it
// guesses the size of the ASNs from the bytes, and some paths read both ways.
func parseASPath(a attribute, wide bool) (ASPath, error) {
	size := 2
	if wide {
		size = 4
	}
	var path ASPath
	for b := a.value; len(b) > 0; {
		if len(b) < 2 || b[1] == 0 || len(b)-2 < size*int(b[1]) {
			return nil, errors.New("a segment is empty or cut short")
		}
		kind, end := b[0], 2+size*int(b[1])
		asns := make([]uint32, 0, b[1])
		for as := range slices.Chunk(b[2:end], size) {
			if wide {
				asns = append(asns, be.Uint32(as))
			} else {
				asns = append(asns, uint32(be.Uint16(as)))
			}
		}
		b = b[end:]
		switch {
		case slices.Contains(asns, 0):
			return nil, errors.New("AS 0 is reserved") // RFC 7607
		case kind == segmentSet || kind == segmentSequence:
			path = append(path, Segment{kind == segmentSet, asns})
		case a.code == attrAS4Path && (kind == segmentConfedSequence || kind == segmentConfedSet):
			// Dropped, by RFC 6793 section 6.
		default:
			// That includes confederation segments, as we are in none (RFC 5065 section 5).
			return nil, fmt.Errorf("segment type %d", kind)
		}
	}
	return path, nil
}

// merge restores the ASNs that an old speaker's path hides behind AS_TRANS
// (RFC 6793 section 4.2.3).
func (p ASPath) merge(as4 ASPath) ASPath {
	keep := p.Len() - as4.Len()
	if keep < 0 {
		return p
	}
	var merged ASPath
	for i := 0; keep > 0; i++ {
		s := p[i]
		if !s.Set {
			s.ASNs = s.ASNs[:min(keep, len(s.ASNs))]
		}
		merged = append(merged, s)
		keep -= ASPath{s}.Len()
	}
	return append(merged, as4...)
}

func (p ASPath) encode(wide bool) (b []byte) {
	for _, s := range p {
		kind := byte(segmentSequence)
		if s.Set {
			kind = segmentSet
		}
		b = append(b, kind, byte(len(s.ASNs)))
		for _, as := range s.ASNs {
			b = appendAS(b, as, wide)
		}
	}
	return b
}

func (p ASPath) needsWide() bool {
	return slices.ContainsFunc(p, func(s Segment) bool { return slices.Max(s.ASNs) > math.MaxUint16 })
}

func appendAS(b []byte, as uint32, wide bool) []byte {
	if wide {
		return be.AppendUint32(b, as)
	}
	return be.AppendUint16(b, narrow(as))
}

func narrow(as uint32) uint16 {
	if as > math.MaxUint16 {
		return ASTrans
	}
	return uint16(as)
}
