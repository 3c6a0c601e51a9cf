package lldp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
)

// A message is an LLDPDU, less the TLVs that we have no use for.
type message struct {
	Chassis, Port ID
	TTL           uint16 // seconds; zero says that the sender is leaving

	PortDescription, SystemName, SystemDescription string
	// Capabilities and Enabled have a bit each for other, repeater, bridge, access point, router
	// and so on, from the lowest.
	Capabilities, Enabled uint16
	Addresses             []ManagementAddress // IP addresses only
}

// A ManagementAddress is an address of the sender.
type ManagementAddress struct {
	Address   netip.Addr
	Numbering uint8 // of Interface: 1 unknown, 2 ifIndex, 3 system port number
	Interface uint32
}

const (
	tlvEnd = iota
	tlvChassis
	tlvPort
	tlvTTL
	tlvPortDescription
	tlvSystemName
	tlvSystemDescription
	tlvCapabilities
	tlvManagementAddress
)

const (
	capabilityRouter = 1 << 4
	numberingUnknown = 1
	maxText          = 255
)

// parse reads an LLDPDU. A fault in the framing or the three mandatory TLVs spoils all of it, and
// a fault in an optional TLV only that TLV.
func parse(b []byte) (message, error) {
	var m message
	for position := tlvChassis; ; position++ {
		kind, value, rest, err := nextTLV(b)
		switch {
		case err != nil:
		case position <= tlvTTL && kind != position:
			err = fmt.Errorf("TLV %d has type %d: want chassis ID, port ID and time to live first", position, kind)
		case position <= tlvTTL:
			err = m.parseMandatory(kind, value)
		case kind == tlvEnd:
			return m, nil
		case kind <= tlvTTL:
			err = fmt.Errorf("a second TLV of type %d", kind)
		default:
			m.parseOptional(kind, value)
		}
		if err != nil {
			return message{}, err
		}
		b = rest
	}
}

// nextTLV takes the end of the frame for an End TLV, which has been optional since 2016.
func nextTLV(b []byte) (kind int, value, rest []byte, err error) {
	if len(b) == 0 || b[0]>>1 == tlvEnd {
		return tlvEnd, nil, nil, nil
	}
	if len(b) < 2 {
		return 0, nil, nil, errors.New("the frame ends inside a TLV's header")
	}
	kind, length := int(b[0]>>1), int(binary.BigEndian.Uint16(b)&0x1ff)
	b = b[2:]
	if length > len(b) {
		return 0, nil, nil, fmt.Errorf("a TLV of type %d has length %d, but %d bytes remain", kind, length, len(b))
	}
	return kind, b[:length], b[length:], nil
}

func (m *message) parseMandatory(kind int, value []byte) (err error) {
	switch {
	case kind == tlvChassis:
		m.Chassis, err = parseID("chassis", chassisKinds, value)
	case kind == tlvPort:
		m.Port, err = parseID("port", portKinds, value)
	case len(value) < 2:
		err = fmt.Errorf("the time to live has length %d: want 2", len(value))
	default:
		m.TTL = binary.BigEndian.Uint16(value)
	}
	return err
}

func parseID(what string, kinds []Kind, value []byte) (ID, error) {
	if len(value) < 2 || len(value) > 1+maxText {
		return ID{}, fmt.Errorf("the %s ID has length %d: want 2 to 256", what, len(value))
	}
	id := ID{Value: string(value[1:])}
	if int(value[0]) < len(kinds) {
		id.Kind = kinds[value[0]]
	}
	return id, nil
}

func (m *message) parseOptional(kind int, value []byte) {
	switch kind {
	case tlvPortDescription:
		m.PortDescription = text(value)
	case tlvSystemName:
		m.SystemName = text(value)
	case tlvSystemDescription:
		m.SystemDescription = text(value)
	case tlvCapabilities:
		if len(value) == 4 {
			m.Capabilities, m.Enabled = binary.BigEndian.Uint16(value), binary.BigEndian.Uint16(value[2:])
		}
	case tlvManagementAddress:
		if len(value) == 0 || len(value) < 1+int(value[0])+5 {
			return
		}
		end := 1 + int(value[0])
		a, ok := parseAddress(value[1:end])
		if ok && !slices.ContainsFunc(m.Addresses, func(known ManagementAddress) bool { return known.Address == a }) {
			m.Addresses = append(m.Addresses, ManagementAddress{a, value[end], binary.BigEndian.Uint32(value[end+1:])})
		}
	}
}

func (m message) marshal() []byte {
	be := binary.BigEndian
	b := appendID(nil, tlvChassis, chassisKinds, m.Chassis)
	b = appendID(b, tlvPort, portKinds, m.Port)
	b = appendTLV(b, tlvTTL, be.AppendUint16(nil, m.TTL))
	for i, s := range []string{m.PortDescription, m.SystemName, m.SystemDescription} {
		if s != "" {
			b = appendTLV(b, tlvPortDescription+i, []byte(s[:min(len(s), maxText)]))
		}
	}
	if m.Capabilities != 0 {
		b = appendTLV(b, tlvCapabilities, be.AppendUint16(be.AppendUint16(nil, m.Capabilities), m.Enabled))
	}
	for _, a := range m.Addresses {
		address := addressBytes(a.Address)
		const noOID = 0
		b = appendTLV(b, tlvManagementAddress,
			slices.Concat(
				[]byte{byte(len(address))}, address, be.AppendUint32([]byte{a.Numbering}, a.Interface), []byte{noOID},
			))
	}
	return appendTLV(b, tlvEnd, nil)
}

func appendID(b []byte, kind int, kinds []Kind, id ID) []byte {
	return appendTLV(b, kind, append([]byte{byte(slices.Index(kinds, id.Kind))}, id.Value...))
}

func appendTLV(b []byte, kind int, value []byte) []byte {
	return append(binary.BigEndian.AppendUint16(b, uint16(kind<<9|len(value))), value...)
}
