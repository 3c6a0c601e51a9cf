package interconnect

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"vtpe/bgp/interconnect/internal/vlan"
)

// An Endpoint is one end of a physical link (draft-jin section 3).
type Endpoint struct {
	System netip.Addr
	Port   string // any 1 to 255 bytes
}

// attribute is the value of the Interconnect VRF Interface attribute (draft-jin section 2).
type attribute struct {
	Endpoint
	tags vlan.Tags
}

const (
	familyIPv4 = 1
	familyIPv6 = 2

	customerTag = 0x8100
	serviceTag  = 0x88a8
	vlanIDMask  = 0x0fff
)

func (a attribute) marshal() []byte {
	family := uint16(familyIPv6)
	if a.System.Is4() {
		family = familyIPv4
	}
	var tags []byte
	for _, id := range []uint16{a.tags.Outer, a.tags.Inner} {
		if id != 0 {
			tags = binary.BigEndian.AppendUint32(tags, customerTag<<16|uint32(id))
		}
	}
	b := binary.BigEndian.AppendUint16(nil, family)
	for _, field := range [][]byte{a.System.AsSlice(), []byte(a.Port), tags} {
		b = append(append(b, byte(len(field))), field...)
	}
	return b
}

func parseAttribute(b []byte) (a attribute, err error) {
	if len(b) < 2 {
		return a, errors.New("it ends inside the address family")
	}
	family, rest := binary.BigEndian.Uint16(b), b[2:]
	var fields [3][]byte
	for i, name := range []string{"system identifier", "port ID", "VLAN value"} {
		if len(rest) == 0 || int(rest[0]) >= len(rest) {
			return a, fmt.Errorf("it ends inside the %s", name)
		}
		end := 1 + int(rest[0])
		fields[i], rest = rest[1:end], rest[end:]
	}
	system, port := fields[0], fields[1]
	switch {
	case len(rest) > 0:
		return a, fmt.Errorf("%d bytes follow the VLAN value", len(rest))
	case (family != familyIPv4 || len(system) != 4) && (family != familyIPv6 || len(system) != 16):
		return a, fmt.Errorf("the system identifier has family %d and length %d: want 1 and 4, or 2 and 16",
			family, len(system))
	case len(port) == 0:
		return a, errors.New("the port ID is empty")
	}
	a.System, _ = netip.AddrFromSlice(system)
	a.Port = string(port)
	a.tags, err = parseTags(fields[2])
	return a, err
}

// parseTags ignores priority and drop eligibility, and takes a lone tag with ID zero for none.
func parseTags(b []byte) (t vlan.Tags, err error) {
	if len(b) != 0 && len(b) != 4 && len(b) != 8 {
		return t, fmt.Errorf("the VLAN value has length %d: want 0, 4 or 8", len(b))
	}
	for rest := b; len(rest) > 0; rest = rest[4:] {
		protocol, id := binary.BigEndian.Uint16(rest), binary.BigEndian.Uint16(rest[2:])&vlanIDMask
		switch {
		case len(b) == 4 && binary.BigEndian.Uint32(b) == 0: // the draft's "value of zero"
		case protocol != customerTag && protocol != serviceTag:
			return t, fmt.Errorf("a tag has protocol %#04x: want 0x8100 or 0x88a8", protocol)
		case id == vlanIDMask || id == 0 && len(b) == 8:
			return t, fmt.Errorf("a tag has the reserved VLAN ID %d", id)
		}
		t.Outer, t.Inner = t.Inner, id
	}
	return t, nil
}
