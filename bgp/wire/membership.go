package wire

import "fmt"

const (
	originBits     = 32
	membershipBits = originBits + 64
)

// Membership asks for the routes that carry a route target (RFC 4684 section 4).
// It is a prefix of the origin AS followed by the target. The zero Membership is
// the default, which asks for all routes.
type Membership struct {
	Target   RouteTarget
	OriginAS uint32
	Bits     uint8
}

// Member returns the membership of an AS in exactly one target.
func Member(as uint32, rt RouteTarget) Membership { return Membership{rt, as, membershipBits} }

// TargetBits is how many leading bits of Target a route's target must share.
func (m Membership) TargetBits() int { return max(0, int(m.Bits)-originBits) }

// ParseMembership reads the first route of nlri, which has no label.
func ParseMembership(_ Family, nlri []byte) (m Membership, label uint32, rest []byte, err error) {
	switch {
	case len(nlri) == 0 || len(nlri)-1 < (int(nlri[0])+7)/8:
		return m, 0, nil, optionalAttributeError.Errorf("a route target membership is cut short")
	case nlri[0] > membershipBits || nlri[0] != 0 && nlri[0] < originBits:
		return m, 0, nil, optionalAttributeError.Errorf("a route target membership of %d bits", nlri[0])
	}
	var value [membershipBits / 8]byte
	rest = cutBits(value[:], nlri[1:], int(nlri[0]))
	return Membership{RouteTarget(be.Uint64(value[4:])), be.Uint32(value[:]), nlri[0]}, 0, rest, nil
}

// Append appends the NLRI that announces m.
func (m Membership) Append(b []byte, _ uint32) []byte { return m.AppendWithdrawn(b) }

// AppendWithdrawn appends the NLRI that withdraws m.
func (m Membership) AppendWithdrawn(b []byte) []byte {
	end := len(b) + 1 + int(m.Bits+7)/8
	return be.AppendUint64(be.AppendUint32(append(b, m.Bits), m.OriginAS), uint64(m.Target))[:end]
}

func (m Membership) String() string {
	switch m.Bits {
	case 0:
		return "all targets"
	case membershipBits:
		return fmt.Sprintf("AS %d wants %v", m.OriginAS, m.Target)
	}
	return fmt.Sprintf("AS %d wants %v/%d", m.OriginAS, m.Target, m.TargetBits())
}
