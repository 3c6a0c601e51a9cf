package pm

import "fmt"

// ChannelType says what follows an associated channel header (RFC 6374 section 9.1).
type ChannelType uint16

// The channel types of direct measurement. Inferred loss is not supported.
const (
	DLM   ChannelType = 0x000a // direct loss
	DM    ChannelType = 0x000c // delay
	DLMDM ChannelType = 0x000d // both in one message
)

func (t ChannelType) hasLoss() bool  { return t == DLM || t == DLMDM }
func (t ChannelType) hasDelay() bool { return t == DM || t == DLMDM }

// controlCode is the request of a query or the result in a response (RFC 6374 section 3.1).
type controlCode uint8

const (
	queryInBand     controlCode = 0x00
	queryNoResponse controlCode = 0x02
)

const (
	success                controlCode = 0x01
	dataReset              controlCode = 0x04
	temporarilyUnavailable controlCode = 0x05
	firstError             controlCode = 0x10
	unsupportedVersion     controlCode = 0x11
	unsupportedControlCode controlCode = 0x12
	unsupportedDataFormat  controlCode = 0x13
	invalidDestination     controlCode = 0x15
	connectionMismatch     controlCode = 0x16
	unsupportedTLV         controlCode = 0x17
	unsupportedInterval    controlCode = 0x18
	administrativeBlock    controlCode = 0x19
	invalidMessage         controlCode = 0x1c
)

var errorNames = [...]string{
	"unspecified error",
	"unsupported version",
	"unsupported control code",
	"unsupported data format",
	"authentication failure",
	"invalid destination node identifier",
	"connection mismatch",
	"unsupported mandatory TLV",
	"unsupported query interval",
	"administrative block",
	"resource unavailable",
	"resource released",
	"invalid message",
	"protocol error",
}

// Error names a code from firstError up.
func (c controlCode) Error() string {
	name := "unknown error"
	if i := int(c) - int(firstError); i >= 0 && i < len(errorNames) {
		name = errorNames[i]
	}
	return fmt.Sprintf("%s (control code %#02x)", name, uint8(c))
}

// formatPTP is the one timestamp format that we write (RFC 6374 section 3.4).
const formatPTP = 3

// toPTP packs nanoseconds since 1970 as 32 bits of seconds and 32 of nanoseconds.
func toPTP(ns uint64) uint64 {
	return ns/1e9<<32 | ns%1e9
}

// ptpSince returns the nanoseconds from one PTP timestamp to another, across the wrap of the seconds.
func ptpSince(from, to uint64) int64 {
	return int64(int32(to>>32-from>>32))*1e9 + int64(uint32(to)) - int64(uint32(from))
}
