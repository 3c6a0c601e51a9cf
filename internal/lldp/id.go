package lldp

import (
	"encoding/hex"
	"net"
	"net/netip"
	"strings"
	"unicode"
	"unicode/utf8"
)

// An ID names a chassis or a port.
type ID struct {
	Kind  Kind
	Value string // as on the wire, without the subtype
}

// Kind is the subtype of an ID, by OpenConfig's name; empty for a reserved one.
type Kind string

// The kinds.
const (
	agentCircuitID   Kind = "AGENT_CIRCUIT_ID"
	chassisComponent Kind = "CHASSIS_COMPONENT"
	interfaceAlias   Kind = "INTERFACE_ALIAS"
	interfaceName    Kind = "INTERFACE_NAME"
	locallyAssigned  Kind = "LOCAL"
	macAddress       Kind = "MAC_ADDRESS"
	networkAddress   Kind = "NETWORK_ADDRESS"
	portComponent    Kind = "PORT_COMPONENT"
)

// The two TLVs number their subtypes differently.
var (
	chassisKinds = []Kind{
		1: chassisComponent, interfaceAlias, portComponent, macAddress, networkAddress, interfaceName, locallyAssigned,
	}
	portKinds = []Kind{
		1: interfaceAlias, portComponent, macAddress, networkAddress, interfaceName, agentCircuitID, locallyAssigned,
	}
)

// String gives an address in its usual form, text as it is, and anything else in hexadecimal.
func (id ID) String() string {
	if id.Kind == macAddress && len(id.Value) == 6 {
		return net.HardwareAddr(id.Value).String()
	}
	if a, ok := parseAddress([]byte(id.Value)); ok && id.Kind == networkAddress {
		return a.String()
	}
	if utf8.ValidString(id.Value) && !strings.ContainsFunc(id.Value, unprintable) {
		return id.Value
	}
	return "0x" + hex.EncodeToString([]byte(id.Value))
}

func unprintable(r rune) bool { return !unicode.IsPrint(r) }

// text makes a neighbor's words safe to show.
func text(b []byte) string {
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		if unprintable(r) {
			return ' '
		}
		return r
	}, string(b)))
}

// Address family numbers.
const (
	familyIPv4 = 1
	familyIPv6 = 2
)

// parseAddress reads a family and an address, if that is an IP address.
func parseAddress(b []byte) (netip.Addr, bool) {
	if len(b) == 1+4 && b[0] == familyIPv4 || len(b) == 1+16 && b[0] == familyIPv6 {
		return netip.AddrFromSlice(b[1:])
	}
	return netip.Addr{}, false
}

func addressBytes(a netip.Addr) []byte {
	if a.Is4() {
		return append([]byte{familyIPv4}, a.AsSlice()...)
	}
	return append([]byte{familyIPv6}, a.AsSlice()...)
}
